/* Rewriting whatever has been found faulty. */
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/merge.h"

static bool has_bad_part(const struct range *range) {
    for (size_t i = 0; i < range->table_count; i++) {
        if (table_has_bad_part(range->tables[i]))
            return true;
    }
    return false;
}

/* From the last range back, since a merge may split its range or remove it. */
static int repair_ranges(struct maintainer *maintainer, enum silt_repair_mode mode) {
    int error = 0;
    for (size_t i = view_range_count(current_view(maintainer)); !error && i-- > 0;) {
        const struct range *range = view_range(current_view(maintainer), i);
        struct merge merge = {.range = i,
                              .table_count = range->table_count,
                              .drops_damage = range_damaged_count(range) > 0};
        if (merge.drops_damage ? mode == SILT_REPAIR_DROPPING : has_bad_part(range))
            error = merge_run(maintainer, &merge);
    }
    return error;
}

/* Ranges come first as well as last, because one that is damaged may have no room for a log's
 * table. Converting the logs is what repairs them. */
int maintainer_repair(struct maintainer *maintainer, enum silt_repair_mode mode) {
    int error = maintainer_lock(maintainer);
    if (!error)
        error = repair_ranges(maintainer, mode);
    if (!error)
        error = maintainer_convert_all(maintainer);
    if (!error)
        error = repair_ranges(maintainer, mode);
    if (!error)
        error = writer_recommit(maintainer->writer);
    if (!error)
        writer_forget_replay(maintainer->writer);
    manifest_unlock(maintainer->manifest);
    return error;
}
