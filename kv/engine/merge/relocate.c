/* Moving chosen segments, by ordinary merges. */
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/move.h"
#include "kv/engine/merge/plan.h"

static bool plan_relocation(const struct view *view, segment_test *must_move, void *context,
                            struct merge *merge) {
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        if (must_move(context, segment) && !segment_is_unreadable(segment) &&
            plan_eviction(view, segment_id(segment), merge))
            return true;
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        *merge = (struct merge){.range = i, .table_count = range->table_count};
        for (size_t j = 0; j < range->table_count; j++) {
            if (must_move(context, table_segment(range->tables[j])))
                return true;
        }
    }
    return false;
}

static int step(struct maintainer *maintainer, segment_test *must_move, void *context) {
    struct merge merge;
    int result = move_continue(maintainer);
    if (result || !plan_relocation(current_view(maintainer), must_move, context, &merge))
        return result;
    if (merge.victim_count)
        return maintainer_evict(maintainer, &merge);
    result = merge_run(maintainer, &merge);
    return result ? result : 1;
}

static int relocate_dictionaries(struct maintainer *maintainer, segment_test *must_move,
                                 void *context) {
    struct buffer list = {0};
    int error = view_list_dictionaries(current_view(maintainer), &list);
    for (size_t i = 0; !error && i < dictionaries_count(&list); i++) {
        struct segment *segment = dictionary_retain_segment(dictionaries_of(&list)[i]);
        if (must_move(context, segment))
            error = maintainer_store_dictionary(maintainer, dictionaries_of(&list)[i]);
        segment_release(segment);
    }
    buffer_free(&list);
    return error;
}

int maintainer_relocate(struct maintainer *maintainer, segment_test *must_move, void *context) {
    int error;
    while ((error = step(maintainer, must_move, context)) > 0)
        writer_await_old_views(maintainer->writer);
    if (!error)
        error = relocate_dictionaries(maintainer, must_move, context);
    if (!error)
        error = writer_recommit(maintainer->writer);
    writer_await_old_views(maintainer->writer);
    return error;
}
