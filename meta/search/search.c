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
#include "meta/search/index.h"
#include "meta/search/results.h"
#include "meta/search/verify.h"

enum {
    POLL_MS = 200,
    REST_AFTER_MS = 3000,
    RETRY_MS = 5000,
    WIPE_ITEMS = 1024,
    FULL = 1,

    /* While programs are writing, the thread works for one part of its time and waits for so many.
     */
    COURTESY = 7,
    COURTESY_MAX_US = 200000,
};

enum phase { OFF, DELETING, CLEARING, ON };

struct search {
    struct meta *meta;
    struct search_tuning tuning;
    struct fair_lock switch_lock; /* over turning on and off, and the worker; taken first */
    struct worker *worker;
    uint64_t seen_commits, seen_ms; /* the worker's own */

    struct fair_lock lock; /* over the rest */
    enum phase phase;
    struct index *index; /* or null */
    int error;
    uint64_t retry_ms;
    bool was_rebuilt;
    struct silt_place wiped;
    struct silt_batch *batch;
    size_t batched;
};

static void enter_phase(struct search *search, enum phase phase) {
    index_close(search->index);
    search->index = NULL;
    search->phase = phase;
    search->wiped = (struct silt_place){GROUP_RANGES, 0};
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
    error = search->phase == CLEARING ? index_create(search->meta)
                                      : silt_set_horizon(db, SILT_NO_HORIZON);
    if (!error)
        enter_phase(search, search->phase == CLEARING ? ON : OFF);
    return error ? error : 1;
}

static int open_index(struct search *search) {
    return search->index ? 0 : index_open(search->meta, search->tuning, &search->index);
}

/* Damage that a new index meets again is for fsck. */
static int recover(struct search *search, int error) {
    enter_phase(search, search->phase);
    if (error == -EUCLEAN && !search->was_rebuilt && !volume_is_still(search->meta) &&
        search_condemn(search->meta->db) == 0) {
        search->was_rebuilt = true;
        enter_phase(search, CLEARING);
        return report(&search->meta->options.reporter, 1,
                      "the search index is damaged, and is being built afresh");
    }
    search->error = error == -EUCLEAN ? -EIO : error;
    search->retry_ms = clock_ms() + RETRY_MS;
    return search->error;
}

static int step(struct search *search, bool rests) {
    bool read_only = search->meta->options.read_only;
    if (search->phase == OFF || (read_only ? search->phase != ON : volume_is_still(search->meta)))
        return 0;
    int result = search->phase == ON ? open_index(search) : wipe_some(search);
    if (result == 0 && !read_only && !index_is_replaying(search->index))
        result = flush_for_upkeep(search->index, false);
    if (result >= 0 && search->index) {
        int followed = follow_step(search->index);
        result = followed ? followed : result;
    }
    if (result == 0 && rests && !read_only)
        result = flush_for_upkeep(search->index, true);
    search->error = 0;
    return result < 0 ? recover(search, result) : result;
}

static bool background_step(void *context) {
    struct search *search = context;
    uint64_t start_ns = clock_ns(), commits = search->meta->commits;
    fair_lock(&search->lock);
    bool again = (!search->error || clock_ms() >= search->retry_ms) &&
                 step(search, clock_ms() - search->seen_ms >= REST_AFTER_MS) > 0;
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
                            .lock = FAIR_LOCK_INITIALIZER};
    struct silt_stats stats;
    silt_stats(live->db, &stats);
    if (stats.horizon == SILT_NO_HORIZON)
        return 0;
    struct buffer state = {0};
    int error = item_load(live, key_of_state(), &state);
    enter_phase(made, error == -ENOENT ? DELETING : (error || state.size ? ON : CLEARING));
    buffer_free(&state);
    return start_worker(made);
}

void search_close(struct search *search) {
    if (!search)
        return;
    worker_stop(search->worker);
    index_close(search->index);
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
    int error = search->phase == OFF || search->phase == DELETING ? begin_building(search) : 0;
    fair_unlock(&search->lock);
    if (!error)
        error = start_worker(search);
    fair_unlock(&search->switch_lock);
    return error;
}

int search_turn_off(struct search *search) {
    fair_lock(&search->switch_lock);
    fair_lock(&search->lock);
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

/* Both need the lock. */
static bool is_following(const struct search *search) {
    return search->index && !index_is_replaying(search->index) && !search->index->next_to_recheck;
}

static bool has_reached(const struct search *search, uint64_t sequence) {
    const struct index *index = search->index;
    return is_following(search) &&
           (index->state.cursor >= sequence ||
            volume_has_changed_since(search->meta->db, index->state.cursor) == 0);
}

/* Needs the lock. Returns 1 once there is nothing more to do. */
static int advance(struct search *search, uint64_t sequence, bool rests) {
    if (search->phase == OFF || search->phase == DELETING)
        return -ENOTSUP;
    if (!is_following(search) || search->index->state.cursor < sequence) {
        int result = step(search, false);
        if (result)
            return result < 0 ? result : 0;
        if (!has_reached(search, sequence))
            return -EROFS;
    }
    int result =
        rests && !volume_is_still(search->meta) ? flush_for_upkeep(search->index, true) : 0;
    if (result < 0)
        result = recover(search, result);
    return result < 0 ? result : !result;
}

int search_catch_up(struct search *search, uint64_t sequence, bool rests, uint64_t milliseconds) {
    uint64_t start_ms = clock_ms();
    int result;
    do {
        fair_lock(&search->lock);
        result = advance(search, sequence, rests);
        fair_unlock(&search->lock);
    } while (result == 0 && clock_ms() - start_ms < milliseconds);
    return result;
}

static int add_stored(void *context, const struct silt_item *item) {
    *(uint64_t *)context += item->stored_bytes;
    return 0;
}

int search_status(struct search *search, bool measures, struct search_status *status) {
    struct silt *db = search->meta->db;
    fair_lock(&search->lock);
    int error = search->phase == ON ? open_index(search) : 0;
    const struct index *index = search->index;
    *status =
        (struct search_status){.error = error == -EUCLEAN ? -EIO : (error ? error : search->error),
                               .is_current = has_reached(search, silt_sequence(db))};
    if (search->phase == CLEARING || search->phase == ON)
        status->state = index && index->state.cursor > 0 && !index->next_to_recheck
                            ? SEARCH_ON
                            : SEARCH_BUILDING;
    if (index) {
        status->examined = index->examined;
        status->documents = index->state.files;
        status->words = index->state.words;
        status->ranges = index_range_count(index);
        status->memory_bytes = index->terms.memory_bytes;
    }
    fair_unlock(&search->lock);
    error = 0;
    for (uint64_t group = GROUP_RANGES;
         !error && measures && status->state != SEARCH_OFF && group < GROUP_END; group++)
        error = silt_scan(db, group, 0, SILT_SCAN_SMALL_VALUES, add_stored, &status->stored_bytes);
    return error;
}

/* Needs the lock. Until its postings are back in memory, an index would miss files that it has. */
static int evaluate(struct search *search, const struct query *query, struct buffer *ranked) {
    int result = 1;
    while (result > 0 && search->phase == ON &&
           (!search->index || index_is_replaying(search->index)))
        result = step(search, false);
    if (result < 0 || search->phase != ON || !search->index)
        return result < 0 ? result
                          : (search->phase == OFF || search->phase == DELETING ? -ENOTSUP : 0);
    result = evaluate_query(search->index, query, ranked);
    if (result == -EUCLEAN)
        recover(search, result);
    return result == -EUCLEAN ? -EIO : result;
}

int search_run(struct search *search, const struct search_request *request) {
    struct buffer ranked = {0};
    fair_lock(&search->lock);
    int error = evaluate(search, request->query, &ranked);
    fair_unlock(&search->lock);
    if (!error)
        error = results_deliver(search->meta, buffer_slice(&ranked), request);
    buffer_free(&ranked);
    return error;
}
