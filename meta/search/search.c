/* The index's life. Whoever needs it to be further along takes its steps, and a thread takes the
 * rest.
 *
 * The store's horizon says that there is an index, and the state item what kind: with none it is
 * being deleted, and with an empty one it is being deleted to be built afresh. */
#include "meta/search/search.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/base/fair_lock.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"
#include "meta/search/indexer/indexer.h"
#include "meta/search/query/evaluate.h"
#include "meta/search/query/results.h"
#include "meta/search/verify.h"

enum {
    POLL_MS = 200,
    REST_AFTER_MS = 3000,
    RETRY_MS = 5000,
    OUTAGE_RETRY_MS = 1000, /* storage does the waiting */
    WIPE_ITEMS = 1024,
    FULL = 1,

    /* While programs are writing, the thread waits this many times as long as it works. */
    COURTESY = 7,
    COURTESY_MAX_US = 200000,
};

enum phase { OFF, DELETING, CLEARING, ON };

/* What has stopped the index, if `error` is set, and how things stood. It is frozen meanwhile. */
struct failure {
    int error;
    uint64_t time_ms;
    uint64_t sequence;
    uint64_t available_bytes;
};

struct search {
    struct meta *meta;
    struct search_tuning tuning;
    struct fair_lock switch_lock; /* over turning on and off, and the worker; taken first */
    struct worker *worker;
    uint64_t seen_commits, seen_ms; /* the worker's own */
    atomic_uint callers;            /* that are taking steps, so that the worker need not */

    struct fair_lock lock; /* over the rest */
    enum phase phase;
    bool is_outdated;        /* the phase must be read again */
    struct indexer *indexer; /* or null */
    struct failure failure;
    bool was_rebuilt;
    struct silt_place wiped;
    struct silt_batch *batch;
    size_t batched;
};

static void enter_phase(struct search *search, enum phase phase) {
    indexer_close(search->indexer);
    search->indexer = NULL;
    search->phase = phase;
    search->wiped = (struct silt_place){GROUP_RANGES, 0};
}

/* Needs the lock. */
static int read_phase(struct search *search) {
    if (!search->is_outdated)
        return 0;
    struct silt_stats stats;
    silt_stats(search->meta->db, &stats);
    struct buffer state = {0};
    bool is_off = stats.horizon == SILT_NO_HORIZON;
    int error = is_off ? 0 : item_load(search->meta, key_of_state(), &state);
    enum phase phase = error == -ENOENT ? DELETING : (error || state.size ? ON : CLEARING);
    enter_phase(search, is_off ? OFF : phase);
    buffer_free(&state);
    search->is_outdated = is_out_of_reach(error);
    return search->is_outdated ? error : 0;
}

/* ---- Steps. Each needs the lock, and returns 1 if there may be more to do. ---- */

static int delete_item(void *context, const struct silt_item *item) {
    struct search *search = context;
    if (item->is_gap)
        return 0;
    silt_batch_delete(search->batch, item->key);
    search->wiped.resume = item->resume;
    return ++search->batched == WIPE_ITEMS ? FULL : 0;
}

static int wipe_some(struct search *search) {
    struct silt *db = search->meta->db;
    struct silt_place *wiped = &search->wiped;
    search->batch = silt_batch_new(db);
    search->batched = 0;
    int result = 0;
    while (result == 0 && wiped->group < GROUP_END) {
        result = silt_scan(db, wiped->group, wiped->resume, SILT_SCAN_KEYS, delete_item, search);
        if (result == -EIO)
            result =
                silt_scan(db, wiped->group, wiped->resume, SILT_SCAN_SALVAGE, delete_item, search);
        *wiped = result ? *wiped : (struct silt_place){wiped->group + 1, 0};
    }
    int error = result < 0 ? result : silt_write(db, search->batch, SILT_WRITE_FREES);
    silt_batch_free(search->batch);
    if (error || result == FULL)
        return error ? error : 1;
    error = search->phase == CLEARING ? indexer_store_empty(search->meta)
                                      : silt_set_horizon(db, SILT_NO_HORIZON);
    if (!error)
        enter_phase(search, search->phase == CLEARING ? ON : OFF);
    return error ? error : 1;
}

static bool may_write(const struct search *search) {
    return !search->failure.error && !volume_is_still(search->meta);
}

static int open_indexer(struct search *search) {
    return search->indexer
               ? 0
               : indexer_open(search->meta, search->tuning, !may_write(search), &search->indexer);
}

static void retry(struct search *search) {
    if (search->failure.error)
        enter_phase(search, search->phase);
    search->failure.error = 0;
}

/* Opening may read much text again, so it waits for a reason to expect better. */
static bool is_worth_retrying(const struct search *search) {
    const struct failure *failure = &search->failure;
    uint64_t pause_ms = is_out_of_reach(failure->error) ? OUTAGE_RETRY_MS : RETRY_MS;
    if (!failure->error || clock_ms() - failure->time_ms < pause_ms)
        return false;
    struct silt_stats stats;
    silt_stats(search->meta->db, &stats);
    return is_unrelated_to_bytes(failure->error) || stats.sequence != failure->sequence ||
           stats.available_bytes > failure->available_bytes;
}

/* Damage that a new index meets again is for fsck. */
static int recover(struct search *search, int error) {
    enter_phase(search, search->phase);
    if (error == -EUCLEAN && !search->was_rebuilt && !volume_is_still(search->meta) &&
        search_invalidate(search->meta->db) == 0) {
        search->was_rebuilt = true;
        search->failure.error = 0;
        enter_phase(search, CLEARING);
        return report(&search->meta->options.reporter, 1,
                      "the search index is damaged, and is being built afresh");
    }
    struct silt_stats stats;
    silt_stats(search->meta->db, &stats);
    search->failure = (struct failure){error, clock_ms(), stats.sequence, stats.available_bytes};
    return error;
}

static int step_frozen(struct search *search) {
    int error = search->phase == ON ? open_indexer(search) : 0;
    return error || !search->indexer || !indexer_is_frozen(search->indexer)
               ? error
               : indexer_step(search->indexer);
}

static int step_writing(struct search *search, bool rests) {
    if (search->phase != ON)
        return search->phase == OFF ? 0 : wipe_some(search);
    int result = open_indexer(search);
    if (result == 0 && !indexer_is_replaying(search->indexer))
        result = indexer_upkeep(search->indexer, false);
    int followed = result < 0 ? result : indexer_step(search->indexer);
    if (followed || result)
        return followed ? followed : result;
    return rests ? indexer_upkeep(search->indexer, true) : 0;
}

static int step(struct search *search, bool rests) {
    int result = may_write(search) ? step_writing(search, rests) : step_frozen(search);
    return result < 0 ? recover(search, result) : result;
}

static bool background_step(void *context) {
    struct search *search = context;
    if (search->callers > 0)
        return false;
    fair_lock(&search->lock);
    uint64_t start_ns = clock_ns(), commits = search->meta->commits;
    if (is_worth_retrying(search))
        retry(search);
    bool again =
        may_write(search) && step(search, clock_ms() - search->seen_ms >= REST_AFTER_MS) > 0;
    fair_unlock(&search->lock);
    if (commits != search->seen_commits) {
        search->seen_commits = commits;
        search->seen_ms = clock_ms();
        clock_sleep_us(min_u64((clock_ns() - start_ns) / 1000 * COURTESY, COURTESY_MAX_US));
    }
    return again;
}

/* ---- Turning on and off ---- */

static int start_worker(struct search *search) {
    const struct silt_options *options = &search->meta->options;
    if (search->worker || options->read_only || options->foreground)
        return 0;
    return worker_start("siltfs-index", background_step, search, POLL_MS, &search->worker);
}

int search_open(struct meta *live, struct search_tuning tuning, struct search **search) {
    struct search *made = *search = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct search){.meta = live,
                            .tuning = tuning,
                            .switch_lock = FAIR_LOCK_INITIALIZER,
                            .lock = FAIR_LOCK_INITIALIZER,
                            .is_outdated = true};
    int error = read_phase(made);
    return error || made->phase == OFF ? error : start_worker(made);
}

void search_suspend(struct search *search) {
    fair_lock(&search->lock);
}

void search_resume(struct search *search) {
    enter_phase(search, search->phase);
    search->failure.error = 0;
    search->is_outdated = true;
    fair_unlock(&search->lock);
}

void search_close(struct search *search) {
    if (!search)
        return;
    worker_stop(search->worker);
    indexer_close(search->indexer);
    free(search);
}

/* Needs both locks. */
static int begin_building(struct search *search) {
    struct silt *db = search->meta->db;
    int error = search->phase == OFF ? silt_set_horizon(db, silt_sequence(db)) : 0;
    if (error)
        return error;
    enter_phase(search, DELETING);
    error = silt_put(db, key_of_state(), NULL, 0);
    if (!error)
        enter_phase(search, CLEARING);
    search->was_rebuilt = false;
    return error ? error : silt_sync(db);
}

int search_turn_on(struct search *search) {
    fair_lock(&search->switch_lock);
    fair_lock(&search->lock);
    retry(search);
    int error = search->phase == OFF || search->phase == DELETING ? begin_building(search) : 0;
    bool has_work = search->phase != OFF; /* if only to undo a start that failed */
    fair_unlock(&search->lock);
    int start_error = has_work ? start_worker(search) : 0;
    fair_unlock(&search->switch_lock);
    return error ? error : start_error;
}

int search_turn_off(struct search *search) {
    fair_lock(&search->switch_lock);
    fair_lock(&search->lock);
    retry(search);
    int result = search->phase == OFF ? 0 : silt_delete(search->meta->db, key_of_state());
    if (result == 0 && search->phase != OFF)
        enter_phase(search, DELETING);
    while (result >= 0 && search->phase != OFF)
        result = volume_is_still(search->meta) ? -EROFS : step(search, false);
    fair_unlock(&search->lock);
    if (result >= 0) {
        worker_stop(search->worker);
        search->worker = NULL;
    }
    fair_unlock(&search->switch_lock);
    return result < 0 ? result : 0;
}

/* ---- Using it ---- */

/* These need the lock. Until its postings are back in memory, an index would miss files. */
static bool can_answer(const struct search *search) {
    return search->indexer && !indexer_is_replaying(search->indexer);
}

static bool has_reached(const struct search *search, uint64_t sequence) {
    const struct indexer *indexer = search->indexer;
    return can_answer(search) && !indexer_is_rechecking(indexer) &&
           (indexer_index(indexer)->state.cursor >= sequence || indexer_is_current(indexer));
}

/* Returns 1 once there is nothing more to do. */
static int advance(struct search *search, uint64_t sequence, bool rests) {
    if (search->phase == OFF || search->phase == DELETING)
        return -ENOTSUP;
    if (rests || is_out_of_reach(search->failure.error) || is_worth_retrying(search))
        retry(search);
    if (!has_reached(search, sequence)) {
        int result = step(search, false);
        if (result)
            return result < 0 ? result : 0;
        if (!has_reached(search, sequence))
            return search->failure.error ? search->failure.error : -EROFS;
    }
    int result = rests && may_write(search) ? indexer_upkeep(search->indexer, true) : 0;
    if (result < 0)
        result = recover(search, result);
    return result < 0 ? result : !result;
}

int search_catch_up(struct search *search, uint64_t sequence, bool rests, uint64_t milliseconds) {
    uint64_t start_ms = clock_ms();
    int result;
    search->callers++;
    do {
        fair_lock(&search->lock);
        result = read_phase(search);
        result = result ? result : advance(search, sequence, rests);
        fair_unlock(&search->lock);
    } while (result == 0 && clock_ms() - start_ms < milliseconds);
    search->callers--;
    return result;
}

static int add_stored(void *context, const struct silt_item *item) {
    *(uint64_t *)context += item->stored_bytes;
    return 0;
}

int search_status(struct search *search, bool measures, struct search_status *status) {
    struct silt *db = search->meta->db;
    fair_lock(&search->lock);
    int error = read_phase(search);
    if (!error && search->phase == ON)
        error = open_indexer(search);
    const struct indexer *indexer = search->indexer;
    const struct index *index = indexer ? indexer_index(indexer) : NULL;
    *status = (struct search_status){.error = error ? error : search->failure.error,
                                     .is_current = indexer && indexer_is_current(indexer)};
    if (search->phase == CLEARING || search->phase == ON)
        status->state = index && index->state.cursor > 0 && !indexer_is_rechecking(indexer)
                            ? SEARCH_ON
                            : SEARCH_BUILDING;
    if (index) {
        status->examined = indexer_examined_count(indexer);
        status->documents = index->state.files;
        status->words = index->state.words;
        status->ranges = index_range_count(index);
        status->memory_bytes = index->terms.memory_bytes;
    }
    fair_unlock(&search->lock);
    error = is_out_of_reach(error) ? error : 0;
    for (uint64_t group = GROUP_RANGES;
         !error && measures && status->state != SEARCH_OFF && group < GROUP_END; group++)
        error = silt_scan(db, group, 0, SILT_SCAN_SMALL_VALUES, add_stored, &status->stored_bytes);
    return error;
}

static int prepare_to_answer(struct search *search) {
    int result = 1;
    while (result > 0 && search->phase == ON && !can_answer(search))
        result = step(search, false);
    return result < 0 ? result : 0;
}

/* Needs the lock. An index that could not be written is tried again, frozen. */
static int evaluate(struct search *search, const struct query *query, struct buffer *ranked) {
    int error = prepare_to_answer(search) ? prepare_to_answer(search) : 0;
    if (error || search->phase != ON)
        return error || search->phase == CLEARING ? error : -ENOTSUP;
    error = evaluate_query(indexer_index(search->indexer), query, ranked);
    if (error == -EUCLEAN)
        recover(search, error);
    return error;
}

int search_run(struct search *search, const struct search_request *request) {
    struct buffer ranked = {0};
    fair_lock(&search->lock);
    int error = read_phase(search);
    if (!error)
        error = evaluate(search, request->query, &ranked);
    fair_unlock(&search->lock);
    if (!error)
        error = results_deliver(search->meta, buffer_slice(&ranked), request);
    buffer_free(&ranked);
    return error;
}
