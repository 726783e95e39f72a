/* Freeing space for a caller who waits: a writer that has no log, or one who asks for it. */
#include "kv/engine/merge/maintainer_private.h"

enum { FROZEN_LOGS_MAX = 1 };

/* One kind of work may lack the space that another is about to free, so each gets its try. */
static int reclaim(struct maintainer *maintainer, uint64_t clean_percent,
                   uint64_t collect_percent) {
    writer_await_old_views(maintainer->writer);
    int result = maintainer_catch_up(maintainer, 0);
    if (result == 0 || result == -ENOSPC)
        result = maintainer_clean(maintainer, clean_percent);
    if (result == 0 || result == -ENOSPC)
        result = maintainer_collect(maintainer, collect_percent);
    return result == -ENOSPC ? 0 : result;
}

/* When merging is behind, a frozen log would only hold memory while it waits, so all are converted.
 * The merges that the last one calls for can run while the new log fills. */
static int add_log_for(struct maintainer *maintainer, const struct silt_batch *batch) {
    int result = maintainer_catch_up(maintainer, FROZEN_LOGS_MAX);
    while (result > 0 && view_frozen_count(current_view(maintainer)) > 0)
        result = maintainer_catch_up(maintainer, 0);
    if (result < 0)
        return result;
    return maintainer_add_usual_log(maintainer, batch);
}

int maintainer_make_room(struct maintainer *maintainer, const struct silt_batch *batch,
                         enum silt_write_mode mode) {
    writer_freeze_logs(maintainer->writer);
    int error = add_log_for(maintainer, batch);
    while (error == -ENOSPC && reclaim(maintainer, 0, COLLECT_WHEN_FULL) > 0)
        error = add_log_for(maintainer, batch);
    if (error != -ENOSPC || mode != SILT_WRITE_FREES ||
        current_view(maintainer)->log_count == VIEW_LOGS_MAX)
        return error;
    /* Under a snapshot a delete may free nothing, and then merging must still be possible. */
    struct geometry geometry = current_geometry(maintainer);
    return maintainer_add_log(maintainer, log_shape_for(geometry.reserve_log, batch),
                              versions_has_snapshots(maintainer->versions)
                                  ? geometry.reserve_bytes - geometry.unit_bytes
                                  : geometry.reserve_bytes / 4);
}

int maintainer_reclaim(struct maintainer *maintainer, uint32_t patience_ms) {
    uint64_t deadline_ms = clock_ms() + patience_ms;
    int result = 1;
    for (bool is_first = true; result > 0 && clock_ms() < deadline_ms; is_first = false) {
        result = maintainer_lock(maintainer);
        if (!result && is_first)
            writer_freeze_logs(maintainer->writer);
        if (!result)
            result = reclaim(maintainer, CLEAN_WHEN_IDLE, COLLECT_WHEN_IDLE);
        manifest_unlock(maintainer->manifest);
    }
    return result;
}
