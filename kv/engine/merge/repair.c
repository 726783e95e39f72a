/* Rewriting whatever has been found faulty. */
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/move.h"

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

static int repair_dictionaries(struct maintainer *maintainer) {
    struct buffer list = {0};
    int error = view_list_dictionaries(current_view(maintainer), &list);
    for (size_t i = 0; !error && i < dictionaries_count(&list); i++) {
        if (dictionary_needs_repair(dictionaries_of(&list)[i]))
            error = maintainer_store_dictionary(maintainer, dictionaries_of(&list)[i]);
    }
    buffer_free(&list);
    return error;
}

static int doubt_all(struct maintainer *maintainer) {
    struct view *next = view_copy(current_view(maintainer));
    if (!next)
        return -ENOMEM;
    for (size_t i = 0; i < view_value_count(next); i++) {
        struct value_segment *values = view_value(next, i);
        segment_set_shared(values->segment, true);
        values->counted_bytes = values->doubted_bytes = segment_size(values->segment);
    }
    return writer_commit(maintainer->writer, next);
}

/* A forwarding is done with by ending its move, and counts are put right by taking them again. */
static int repair_sharing(struct maintainer *maintainer) {
    int result = repair_dictionaries(maintainer);
    while (result >= 0 && current_view(maintainer)->forwarding)
        result = move_continue(maintainer);
    if (result >= 0)
        result = doubt_all(maintainer);
    while (result >= 0 && (result = maintainer_count(maintainer, 0)) > 0)
        continue;
    return result;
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
    if (!error && current_view(maintainer)->has_sharing)
        error = repair_sharing(maintainer);
    if (!error)
        error = writer_recommit(maintainer->writer);
    if (!error)
        writer_forget_replay(maintainer->writer);
    manifest_unlock(maintainer->manifest);
    return error;
}
