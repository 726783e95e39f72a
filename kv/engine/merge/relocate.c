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

static uint64_t bytes_to_move(const struct view *view, const struct relocation *relocation) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        bytes += relocation->must_move(relocation->context, segment) ? segment_size(segment) : 0;
    }
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        for (size_t j = 0; j < range->table_count; j++) {
            const struct segment *segment = table_segment(range->tables[j]);
            bytes +=
                relocation->must_move(relocation->context, segment) ? segment_size(segment) : 0;
        }
    }
    return bytes;
}

/* `total` starts at 0. */
static int tell(struct maintainer *maintainer, const struct relocation *relocation,
                uint64_t *total) {
    if (!relocation->watch)
        return 0;
    uint64_t left = bytes_to_move(current_view(maintainer), relocation);
    *total = max_u64(*total, left);
    return relocation->watch(relocation->watch_context, *total - left, *total);
}

int maintainer_relocate(struct maintainer *maintainer, const struct relocation *relocation) {
    uint64_t total = 0;
    int error;
    while ((error = tell(maintainer, relocation, &total)) == 0 &&
           (error = step(maintainer, relocation->must_move, relocation->context)) > 0)
        writer_await_old_views(maintainer->writer);
    if (!error)
        error = relocate_dictionaries(maintainer, relocation->must_move, relocation->context);
    if (!error)
        error = writer_recommit(maintainer->writer);
    writer_await_old_views(maintainer->writer);
    return error;
}
