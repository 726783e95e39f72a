/* The background thread: what it does next, while the store is busy and when it is idle. */
#include <malloc.h>

#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/plan.h"

enum {
    INTERVAL_MS = 1000,
    IDLE_MS = 5000,
    REPLAYED_LOGS_MAX = 3,

    /* Converting this much takes long enough for a writer to notice. */
    SLOW_LOG_KEYS = 10000,
    SLOW_LOG_BYTES = 4 << 20,

    /* An idle log with less than this in it is not worth converting. */
    IDLE_LOG_KEYS = 64,
    IDLE_LOG_BYTES = 1 << 20,
};

/* The limit is for a store that keeps being closed before it has converted anything. */
void maintainer_add_first_log(struct maintainer *maintainer) {
    const struct view *view = current_view(maintainer);
    uint64_t keys = 0, bytes = 0;
    for (size_t i = 0; i < view->log_count; i++) {
        struct log_usage usage = log_store_usage(view->logs[i]);
        keys += usage.keys;
        bytes += usage.frame_bytes;
    }
    if ((keys >= SLOW_LOG_KEYS || bytes >= SLOW_LOG_BYTES) && view->log_count <= REPLAYED_LOGS_MAX)
        maintainer_add_usual_log(maintainer, NULL);
}

/* Keeps a log ready behind the one in use, so that writers need not wait for one. */
static int add_spare_log(struct maintainer *maintainer) {
    const struct view *view = current_view(maintainer);
    struct geometry geometry = current_geometry(maintainer);
    struct plan plan;
    if (view->log_count != 1 || view_frozen_count(view) > 0 ||
        plan_pending(view, &geometry, &plan) >= MERGE_OVERDUE)
        return 0;
    int error = maintainer_add_usual_log(maintainer, NULL);
    if (error)
        return error == -ENOSPC ? 0 : error;
    return 1;
}

/* Idle logs may hide garbage, or hold more space than a shrunken store needs. */
static int freeze_idle_logs(struct maintainer *maintainer) {
    const struct view *view = current_view(maintainer);
    uint64_t usual_bytes = current_geometry(maintainer).largest_log_bytes;
    struct log_usage usages[VIEW_LOGS_MAX];
    writer_measure_logs(maintainer->writer, view, usages);
    bool worthwhile = false;
    for (const struct log_usage *usage = usages; usage < usages + view->log_count; usage++)
        worthwhile |= !usage->is_frozen &&
                      (usage->keys >= IDLE_LOG_KEYS || usage->used_bytes >= IDLE_LOG_BYTES ||
                       usage->allocated_bytes > 2 * usual_bytes || usage->from_reserve ||
                       usage->shared_bytes > 0);
    if (worthwhile)
        writer_freeze_logs(maintainer->writer);
    return worthwhile;
}

/* Tidying storage beyond this host costs transfers, which one who only reads should not pay for. */
static bool may_tidy(struct maintainer *maintainer) {
    return !maintainer->storage->ops->upload || writer_user_bytes(maintainer->writer) > 0;
}

static int tend(struct maintainer *maintainer, bool is_idle) {
    struct manifest *manifest = maintainer->manifest;
    if (is_idle)
        maintainer->user_bytes_at_rest = writer_user_bytes(maintainer->writer);
    int result = manifest_lacks_damage_mark(manifest) ? manifest_store_marks(manifest) : 0;
    if (!result)
        result = is_idle ? freeze_idle_logs(maintainer) : add_spare_log(maintainer);
    if (!result)
        result = maintainer_catch_up(maintainer, 0);
    if (!result)
        result = maintainer_merge_pending(maintainer, MERGE_DUE);
    if (!result && is_idle)
        result = maintainer_clean(maintainer, CLEAN_WHEN_IDLE);
    if (!result && !maintainer->is_packing)
        result = maintainer_collect(maintainer, is_idle ? COLLECT_WHEN_IDLE : COLLECT_WHEN_BUSY);
    if (!result && (is_idle || may_tidy(maintainer)))
        result = maintainer_join(maintainer, is_idle ? JOIN_WHEN_IDLE : JOIN_WHEN_BUSY);
    maintainer_trim(maintainer, is_idle && !result ? 0 : current_geometry(maintainer).unit_bytes);
    return result;
}

int maintainer_tidy(struct maintainer *maintainer) {
    int result;
    do {
        result = maintainer_lock(maintainer);
        if (!result)
            result = tend(maintainer, true);
        manifest_unlock(maintainer->manifest);
    } while (result > 0);
    return result;
}

/* An error here has been reported, and meets a writer when it matters. */
bool maintainer_step(struct maintainer *maintainer, idleness_test *is_idle) {
    int result = maintainer_lock(maintainer);
    maintainer->is_in_background = true;
    if (!result)
        result = tend(maintainer, may_tidy(maintainer) && is_idle(maintainer));
    maintainer->is_in_background = false;
    manifest_unlock(maintainer->manifest);
    return result > 0 || result == -ECANCELED;
}

static bool has_had_no_batch_lately(struct maintainer *maintainer) {
    uint64_t sequence = writer_sequence(maintainer->writer), now_ms = clock_ms();
    if (sequence != maintainer->seen_sequence || maintainer->seen_ms == 0) {
        maintainer->seen_sequence = sequence;
        maintainer->seen_ms = now_ms;
    }
    return now_ms - maintainer->seen_ms >= IDLE_MS;
}

static bool thread_step(void *context) {
    struct maintainer *maintainer = context;
    bool again = maintainer_step(maintainer, has_had_no_batch_lately);
#ifdef __GLIBC__
    if (!again && maintainer->merges != maintainer->merges_when_trimmed) {
        maintainer->merges_when_trimmed = maintainer->merges;
        malloc_trim(0); /* merges leave gaps between the indexes that they keep */
    }
#endif
    return again;
}

int maintainer_start(struct maintainer *maintainer) {
    int error =
        worker_start("silt-merge", thread_step, maintainer, INTERVAL_MS, &maintainer->thread);
    manifest_set_watcher(maintainer->manifest, maintainer->thread);
    return error;
}

void maintainer_stop(struct maintainer *maintainer) {
    worker_stop(maintainer->thread);
    maintainer->thread = NULL;
    manifest_set_watcher(maintainer->manifest, NULL);
}
