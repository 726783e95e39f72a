/* The steps of maintenance: each plans one piece of work, and does it. */
#include <stdlib.h>

#include "kv/engine/merge/convert.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/plan.h"

struct maintainer *maintainer_new(struct manifest *manifest, struct writer *writer,
                                  struct versions *versions, struct cache *cache,
                                  const struct silt_options *options) {
    struct maintainer *maintainer = malloc(sizeof *maintainer);
    if (maintainer)
        *maintainer = (struct maintainer){.manifest = manifest,
                                          .writer = writer,
                                          .versions = versions,
                                          .cache = cache,
                                          .storage = manifest_env(manifest)->storage,
                                          .options = options};
    return maintainer;
}

void maintainer_free(struct maintainer *maintainer) {
    if (maintainer)
        maintainer_stop(maintainer);
    free(maintainer);
}

struct maintainer_counts maintainer_counts(const struct maintainer *maintainer) {
    return (struct maintainer_counts){maintainer->conversions, maintainer->merges};
}

struct geometry maintainer_geometry(const struct maintainer *maintainer, const struct view *view) {
    uint64_t at_rest = maintainer->user_bytes_at_rest;
    struct recent_writes writes = {writer_user_bytes(maintainer->writer) - at_rest,
                                   maintainer->last_log_value_bytes};
    return geometry_of(view, maintainer->storage->ops->room(maintainer->storage), writes,
                       maintainer->options);
}

uint64_t maintainer_reserve_bytes(const struct maintainer *maintainer) {
    return current_geometry(maintainer).reserve_bytes;
}

int maintainer_lock(struct maintainer *maintainer) {
    manifest_lock(maintainer->manifest);
    return manifest_may_edit(maintainer->manifest);
}

int maintainer_add_log(struct maintainer *maintainer, struct log_shape shape,
                       uint64_t reserve_bytes) {
    int error = manifest_may_edit(maintainer->manifest);
    struct log_store *log;
    if (!error)
        error = log_store_create(manifest_env(maintainer->manifest), shape, reserve_bytes, &log);
    if (error)
        return error;
    struct view *next = view_copy(current_view(maintainer));
    if (!next) {
        log_store_release(log);
        return -ENOMEM;
    }
    next->logs[next->log_count++] = log;
    return writer_commit(maintainer->writer, next);
}

int maintainer_add_usual_log(struct maintainer *maintainer, const struct silt_batch *batch) {
    struct geometry geometry = current_geometry(maintainer);
    return maintainer_add_log(maintainer, log_shape_for(geometry.log, batch),
                              geometry.reserve_bytes);
}

/* Finding damage counts as progress, because the next plan goes around it. */
int maintainer_merge(struct maintainer *maintainer, const struct merge *merges, size_t count) {
    size_t damaged = view_damaged_count(current_view(maintainer));
    int error = merge_run_all(maintainer, merges, count);
    if (is_damage(error) && view_damaged_count(current_view(maintainer)) > damaged)
        return 1;
    return error ? error : 1;
}

int maintainer_merge_pending(struct maintainer *maintainer, uint64_t urgency) {
    struct geometry geometry = current_geometry(maintainer);
    struct plan plan;
    return plan_pending(current_view(maintainer), &geometry, &plan) >= urgency
               ? maintainer_merge(maintainer, plan.merges, plan.count)
               : 0;
}

int maintainer_clean(struct maintainer *maintainer, uint64_t percent) {
    struct retention retention;
    struct merge merge;
    int error = retention_init(&retention, maintainer->versions);
    bool planned = !error && plan_cleaning(current_view(maintainer), &retention, percent, &merge);
    retention_destroy(&retention);
    return planned ? maintainer_merge(maintainer, &merge, 1) : error;
}

/* Nothing depends on a join, so a lack of space for one is no failure. */
int maintainer_join(struct maintainer *maintainer, uint64_t percent) {
    struct geometry geometry = current_geometry(maintainer);
    struct merge merge;
    int result = plan_join(current_view(maintainer), &geometry, percent, &merge)
                     ? maintainer_merge(maintainer, &merge, 1)
                     : 0;
    return result == -ENOSPC ? 0 : result;
}

int maintainer_catch_up(struct maintainer *maintainer, size_t frozen_max) {
    int result = maintainer_merge_pending(maintainer, MERGE_OVERDUE);
    if (result || view_frozen_count(current_view(maintainer)) <= frozen_max)
        return result;
    result = convert_oldest_log(maintainer);
    return result ? result : 1;
}

int maintainer_convert_all(struct maintainer *maintainer) {
    writer_freeze_logs(maintainer->writer);
    int result;
    do
        result = maintainer_catch_up(maintainer, 0);
    while (result > 0);
    return result;
}

int maintainer_store_dictionary(struct maintainer *maintainer, struct dictionary *dictionary) {
    struct segment *former;
    int error = dictionary_store(dictionary, manifest_env(maintainer->manifest), &former);
    if (error)
        return error;
    error = writer_recommit(maintainer->writer);
    if (error)
        dictionary_restore(dictionary, former);
    else
        segment_release(former);
    return error;
}

int maintainer_enable_sharing(struct maintainer *maintainer) {
    int error = maintainer_lock(maintainer);
    if (!error && !current_view(maintainer)->has_sharing) {
        struct view *next = view_copy(current_view(maintainer));
        if (next)
            next->has_sharing = true;
        error = next ? writer_commit(maintainer->writer, next) : -ENOMEM;
    }
    manifest_unlock(maintainer->manifest);
    return error;
}

void maintainer_trim(struct maintainer *maintainer, uint64_t spare_bytes) {
    struct storage *storage = maintainer->storage;
    if (manifest_may_edit(maintainer->manifest) == 0)
        storage->ops->trim(storage, maintainer_reserve_bytes(maintainer) + spare_bytes, false);
}
