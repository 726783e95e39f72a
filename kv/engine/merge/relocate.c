/* Moving chosen segments, by ordinary merges. */
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/plan.h"

static bool plan_move(const struct view *view, segment_test *must_move, void *context,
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

int maintainer_relocate(struct maintainer *maintainer, segment_test *must_move, void *context) {
    int error = 0;
    struct merge merge;
    while (!error && plan_move(current_view(maintainer), must_move, context, &merge)) {
        error = merge_run(maintainer, &merge);
        writer_await_old_views(maintainer->writer);
    }
    if (!error)
        error = writer_recommit(maintainer->writer);
    writer_await_old_views(maintainer->writer);
    return error;
}
