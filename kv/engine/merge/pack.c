/* The order of a pack. Equal values are done away with first, which frees room and spares the work
 * of compressing them. Tables come after values, since each move rewrites some. */
#include <stdlib.h>

#include "kv/engine/merge/pack_private.h"

static size_t pack_range_count(const struct pack *pack) {
    struct view *view = manifest_retain_view(pack->maintainer->manifest);
    size_t count = view_range_count(view);
    view_release(view);
    return count;
}

/* Converts the logs, and merges away what is dead, which is then neither read nor kept as a twin.
 */
static int prepare(struct pack *pack) {
    struct maintainer *maintainer = pack->maintainer;
    pack_start_stage(pack, SILT_PACK_COMPARING, 0);
    int result = pack_lock(pack);
    if (!result)
        result = maintainer_convert_all(maintainer);
    pack->last_segment = maintainer->storage->next_segment_id - 1;
    pack->sequence = writer_sequence(maintainer->writer);
    manifest_unlock(maintainer->manifest);
    size_t steps_left = pack_range_count(pack);
    for (bool has_more = true; !result && has_more && steps_left > 0; steps_left--) {
        result = pack_lock(pack);
        if (!result)
            result = maintainer_clean(maintainer, 0);
        manifest_unlock(maintainer->manifest);
        has_more = result > 0;
        result = result < 0 ? result : pack_advance(pack, 0);
    }
    return result;
}

static int run_for_values(struct pack *pack) {
    struct training training;
    training_start_for_values(pack, &training);
    int error = training.bytes ? pack_twins(pack, &training) : 0;
    if (!error)
        error = training_finish(pack, &training);
    if (!error && training.bytes)
        error = pack_values(pack, &training);
    training_destroy(&training);
    return error;
}

/* Needs the edit lock. Moves `from` on, and returns 1 if there are more ranges. */
static int pack_range(struct pack *pack, const struct training *training, struct position *from,
                      uint64_t *bytes) {
    const struct view *view = current_view(pack->maintainer);
    size_t index = view_find_range(view, *from);
    const struct range *range = view_range(view, index);
    bool has_more = index + 1 < view_range_count(view);
    *from = has_more ? range[1].start : *from;
    *bytes = range_is_new_to_packing(range) ? range_data_bytes(range) : 0;
    if (*bytes == 0 || range_damaged_count(range) > 0)
        return has_more;
    struct merge merge = {
        .range = index, .table_count = range->table_count, .dictionary = training->dictionary};
    int error = pack_offer_dictionary(pack, training->dictionary);
    if (!error)
        error = merge_run(pack->maintainer, &merge);
    return error ? error : has_more;
}

static int run_for_tables(struct pack *pack) {
    struct training training;
    int error = training_run_for_tables(pack, &training);
    pack_start_stage(pack, SILT_PACK_TABLES, training.bytes);
    struct position from = {0};
    size_t steps_left = 2 * pack_range_count(pack); /* so that it ends, though writers add ranges */
    for (int result = 1; !error && result > 0 && steps_left > 0; steps_left--) {
        uint64_t bytes = 0;
        result = pack_lock(pack);
        if (!result)
            result = pack_range(pack, &training, &from, &bytes);
        manifest_unlock(pack->maintainer->manifest);
        error = result < 0 ? result : pack_advance(pack, bytes);
    }
    training_destroy(&training);
    return error;
}

static int compact(struct pack *pack) {
    int error = 0;
    for (struct silt_progress progress = {0}; !error && !progress.finished;) {
        error = maintainer_compact(pack->maintainer, &progress);
        pack_start_stage(pack, SILT_PACK_COMPACTING, progress.total);
        if (!error)
            error = pack_advance(pack, progress.done);
    }
    return error;
}

static int run(struct pack *pack) {
    int error = maintainer_enable_sharing(pack->maintainer);
    if (!error)
        error = prepare(pack);
    if (!error)
        error = run_for_values(pack);
    if (!error)
        error = run_for_tables(pack);
    return error ? error : compact(pack);
}

int maintainer_pack(struct maintainer *maintainer, struct silt_packing *packing) {
    if (atomic_exchange(&maintainer->is_packing, true))
        return -EBUSY;
    bool is_alone = maintainer->options->foreground;
    struct pack *pack = aligned_alloc(_Alignof(struct pack), sizeof *pack);
    int error = -ENOMEM;
    packing->duplicate_bytes = 0;
    if (pack) {
        *pack = (struct pack){.maintainer = maintainer,
                              .env = manifest_env(maintainer->manifest),
                              .packing = packing,
                              .team = is_alone ? NULL : team_new()};
        error = run(pack);
        team_free(pack->team);
    }
    free(pack);
    maintainer->is_packing = false;
    return error;
}
