/* What to do next, and when. A step returns 1 if it did something, 0 if there was nothing to do, or
 * an error. */
#include "kv/engine/maintain.h"

#include <errno.h>
#include <malloc.h>

#include "kv/engine/convert.h"
#include "kv/engine/plan.h"

enum {
    IDLE_MS = 5000,
    FROZEN_LOGS_MAX = 1,
    REPLAYED_LOGS_MAX = 3,

    /* Converting this much takes long enough for a writer to notice. */
    SLOW_LOG_KEYS = 10000,
    SLOW_LOG_BYTES = 4 << 20,

    /* An idle log with less than this in it is not worth converting. */
    IDLE_LOG_KEYS = 64,
    IDLE_LOG_BYTES = 1 << 20,

    /* In percent: how much a merge must promise to free, and how dead a value segment must be. */
    CLEAN_WHEN_IDLE = 12,
    COLLECT_WHEN_BUSY = 60,
    COLLECT_WHEN_IDLE = 25,
    COLLECT_WHEN_FULL = 3,
};

static size_t frozen_count(const struct view *view) {
    size_t count = 0;
    while (count < view->log_count && log_store_is_frozen(view->logs[count]))
        count++;
    return count;
}

void maintain_freeze_logs(struct silt *db) {
    pthread_mutex_lock(&db->write_lock);
    for (size_t i = 0; i < db->view->log_count; i++)
        log_store_freeze(db->view->logs[i]);
    pthread_mutex_unlock(&db->write_lock);
}

static int add_log(struct silt *db, struct log_shape shape, uint64_t reserve_bytes) {
    int error = engine_may_work(db);
    struct log_store *log;
    if (!error)
        error = log_store_create(&db->image, shape, reserve_bytes, &log);
    if (error)
        return error;
    struct view *next = view_copy(db->view);
    if (!next) {
        log_store_release(log);
        return -ENOMEM;
    }
    next->logs[next->log_count++] = log;
    return engine_commit(db, next);
}

/* One that leaves the reserve alone, and is large enough for the batch if there is one. */
static int add_usual_log(struct silt *db, const struct silt_batch *batch) {
    struct geometry geometry = geometry_of(db, db->view);
    return add_log(db, log_shape_for(geometry.log, batch), geometry.reserve_bytes);
}

static size_t damaged_count(const struct view *view) {
    size_t count = 0;
    for (size_t i = 0; i < view_range_count(view); i++)
        count += range_damaged_count(view_range(view, i));
    return count;
}

/* Finding damage counts as progress, because the next plan goes around it. */
static int merge_step(struct silt *db, const struct merge *merges, size_t count) {
    size_t damaged = damaged_count(db->view);
    int error = merge_run_all(db, merges, count);
    if (is_damage(error) && damaged_count(db->view) > damaged)
        return 1;
    return error ? error : 1;
}

static int merge_pending(struct silt *db, uint64_t urgency) {
    struct geometry geometry = geometry_of(db, db->view);
    struct plan plan;
    return plan_pending(db->view, &geometry, &plan) >= urgency
               ? merge_step(db, plan.merges, plan.count)
               : 0;
}

static int clean(struct silt *db, uint64_t percent) {
    struct retention retention;
    struct merge merge;
    int error = retention_init(&retention, db);
    bool planned = !error && plan_cleaning(db->view, &retention, percent, &merge);
    retention_destroy(&retention);
    return planned ? merge_step(db, &merge, 1) : error;
}

static int collect(struct silt *db, uint64_t percent) {
    struct geometry geometry = geometry_of(db, db->view);
    struct merge merge;
    return plan_collection(db->view, &geometry, percent, &merge) ? merge_step(db, &merge, 1) : 0;
}

int maintain_catch_up(struct silt *db, size_t frozen_max) {
    int result = merge_pending(db, MERGE_OVERDUE);
    if (result || frozen_count(db->view) <= frozen_max)
        return result;
    result = convert_oldest_log(db);
    return result ? result : 1;
}

int maintain_convert_all(struct silt *db) {
    maintain_freeze_logs(db);
    int result;
    do
        result = maintain_catch_up(db, 0);
    while (result > 0);
    return result;
}

void maintain_trim(struct silt *db, uint64_t spare_bytes) {
    if (engine_may_work(db) != 0)
        return;
    uint64_t reserve_bytes = geometry_of(db, db->view).reserve_bytes;
    space_trim(db->image.space, reserve_bytes + spare_bytes);
    space_shrink_device(db->image.space);
}

/* ---- For a writer that has no room ---- */

/* One kind of work may lack the space that another is about to free, so each gets its try. */
static int reclaim(struct silt *db, uint64_t clean_percent, uint64_t collect_percent) {
    engine_await_readers(db);
    int result = maintain_catch_up(db, 0);
    if (result == 0 || result == -ENOSPC)
        result = clean(db, clean_percent);
    if (result == 0 || result == -ENOSPC)
        result = collect(db, collect_percent);
    return result == -ENOSPC ? 0 : result;
}

/* When merging is behind, a frozen log would only hold memory while it waits, so all are converted.
 * The merges that the last one calls for can run while the new log fills. */
static int add_log_for(struct silt *db, const struct silt_batch *batch) {
    int result = maintain_catch_up(db, FROZEN_LOGS_MAX);
    while (result > 0 && frozen_count(db->view) > 0)
        result = maintain_catch_up(db, 0);
    if (result < 0)
        return result;
    return add_usual_log(db, batch);
}

int maintain_make_room(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    maintain_freeze_logs(db);
    int error = add_log_for(db, batch);
    while (error == -ENOSPC && reclaim(db, 0, COLLECT_WHEN_FULL) > 0)
        error = add_log_for(db, batch);
    if (error != -ENOSPC || mode != SILT_WRITE_FREES || db->view->log_count == VIEW_LOGS_MAX)
        return error;
    /* Under a snapshot a delete may free nothing, and then merging must still be possible. */
    struct geometry geometry = geometry_of(db, db->view);
    pthread_mutex_lock(&db->pins_lock);
    bool surely_frees = timeline_count(&db->view->timeline) == 0 && !db->open_snapshots;
    pthread_mutex_unlock(&db->pins_lock);
    return add_log(db, log_shape_for(geometry.reserve_log, batch),
                   surely_frees ? geometry.reserve_bytes / 4
                                : geometry.reserve_bytes - geometry.unit_bytes);
}

/* ---- In the background ---- */

/* The limit is for a store that keeps being closed before it has converted anything. */
void maintain_add_first_log(struct silt *db) {
    uint64_t keys = 0, bytes = 0;
    for (size_t i = 0; i < db->view->log_count; i++) {
        struct log_usage usage = log_store_usage(db->view->logs[i]);
        keys += usage.keys;
        bytes += usage.frame_bytes;
    }
    if ((keys < SLOW_LOG_KEYS && bytes < SLOW_LOG_BYTES) || db->view->log_count > REPLAYED_LOGS_MAX)
        return;
    add_usual_log(db, NULL);
}

static bool is_idle(struct silt *db) {
    uint64_t sequence = db->sequence, now_ms = clock_ms();
    if (sequence != db->seen_sequence || db->seen_ms == 0) {
        db->seen_sequence = sequence;
        db->seen_ms = now_ms;
    }
    return now_ms - db->seen_ms >= IDLE_MS;
}

/* Keeps a log ready behind the one in use, so that writers need not wait for one. */
static int add_spare_log(struct silt *db) {
    struct geometry geometry = geometry_of(db, db->view);
    struct plan plan;
    if (db->view->log_count != 1 || frozen_count(db->view) > 0 ||
        plan_pending(db->view, &geometry, &plan) >= MERGE_OVERDUE)
        return 0;
    int error = add_usual_log(db, NULL);
    if (error)
        return error == -ENOSPC ? 0 : error;
    return 1;
}

/* Idle logs may hide garbage, or hold more space than a shrunken store needs. */
static int freeze_idle_logs(struct silt *db) {
    uint64_t usual_bytes = geometry_of(db, db->view).largest_log_bytes;
    bool worthwhile = false;
    pthread_mutex_lock(&db->write_lock);
    for (size_t i = frozen_count(db->view); i < db->view->log_count; i++) {
        struct log_usage usage = log_store_usage(db->view->logs[i]);
        worthwhile |= usage.keys >= IDLE_LOG_KEYS || usage.used_bytes >= IDLE_LOG_BYTES ||
                      usage.allocated_bytes > 2 * usual_bytes || usage.from_reserve;
    }
    pthread_mutex_unlock(&db->write_lock);
    if (worthwhile)
        maintain_freeze_logs(db);
    return worthwhile;
}

static int tend(struct silt *db, bool idle) {
    if (idle)
        db->user_bytes_at_rest = db->user_bytes;
    int result =
        db->image.needs_check && !db->image.superblock.needs_check ? engine_restamp(db) : 0;
    if (!result)
        result = idle ? freeze_idle_logs(db) : add_spare_log(db);
    if (!result)
        result = maintain_catch_up(db, 0);
    if (!result)
        result = merge_pending(db, MERGE_DUE);
    if (!result && idle)
        result = clean(db, CLEAN_WHEN_IDLE);
    if (!result)
        result = collect(db, idle ? COLLECT_WHEN_IDLE : COLLECT_WHEN_BUSY);
    maintain_trim(db, idle && !result ? 0 : geometry_of(db, db->view).unit_bytes);
    return result;
}

int silt_tidy(struct silt *db) {
    int result;
    do {
        fair_lock(&db->work_lock);
        result = engine_may_work(db);
        if (!result)
            result = tend(db, true);
        fair_unlock(&db->work_lock);
    } while (result > 0);
    return engine_public_error(result);
}

int silt_reclaim(struct silt *db, uint32_t patience_ms) {
    uint64_t deadline_ms = clock_ms() + patience_ms;
    int result = 1;
    for (bool is_first = true; result > 0 && clock_ms() < deadline_ms; is_first = false) {
        fair_lock(&db->work_lock);
        result = engine_may_work(db);
        if (!result && is_first)
            maintain_freeze_logs(db);
        if (!result)
            result = reclaim(db, CLEAN_WHEN_IDLE, COLLECT_WHEN_IDLE);
        fair_unlock(&db->work_lock);
    }
    return engine_public_error(result);
}

/* An error here has been reported, and meets a writer when it matters. */
bool maintain_step(void *context) {
    struct silt *db = context;
    fair_lock(&db->work_lock);
    db->works_in_background = true;
    int result = engine_may_work(db) == 0 ? tend(db, is_idle(db)) : 0;
    bool again = result > 0 || result == -ECANCELED;
    db->works_in_background = false;
    fair_unlock(&db->work_lock);
#ifdef __GLIBC__
    if (!again && db->merges != db->merges_when_trimmed) {
        db->merges_when_trimmed = db->merges;
        malloc_trim(0); /* merges leave gaps between the indexes that they keep */
    }
#endif
    return again;
}
