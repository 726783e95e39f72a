/* Collecting the value log. The values of a segment that is not shared are moved by the merges of
 * their ranges. A shared one takes a census to tell how much of it is live, and a move. */
#include "kv/base/bits.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/move.h"
#include "kv/engine/merge/plan.h"
#include "kv/engine/view/census.h"

static void note_count(struct value_segment *values, uint64_t live_bytes) {
    values->doubted_bytes = 0;
    values->counted_bytes = min_u64(live_bytes, segment_size(values->segment));
    segment_set_shared(values->segment, live_bytes < values->used_bytes);
}

static int store_counts(struct maintainer *maintainer, const struct buffer *segments,
                        const struct buffer *live_bytes) {
    struct view *next = view_copy(current_view(maintainer));
    for (size_t i = 0; next && i < numbers_count(segments); i++)
        note_count(view_find_values(next, numbers_of(segments)[i]), numbers_of(live_bytes)[i]);
    return next ? writer_commit(maintainer->writer, next) : -ENOMEM;
}

/* What damage hides may be live, so then nothing is concluded. The next plan goes around a damaged
 * block, and any other fault rests the segments until the next opening. */
static int take_census(struct maintainer *maintainer, struct census *census) {
    const struct view *view = current_view(maintainer);
    size_t damaged = view_damaged_count(view);
    struct buffer live_bytes = {0};
    int error = census_measure(census, view, &live_bytes);
    if (!error && !census->met_damage) {
        error = store_counts(maintainer, &census->segments, &live_bytes);
    } else if (!error && view_damaged_count(view) == damaged) {
        for (size_t i = 0; i < numbers_count(&census->segments); i++)
            segment_mark_unreadable(view_find_segment(view, numbers_of(&census->segments)[i]));
    }
    buffer_free(&live_bytes);
    return error ? error : 1;
}

int maintainer_count(struct maintainer *maintainer, uint64_t percent) {
    struct census census = {.page_values = CENSUS_VALUES_MAX};
    plan_census(current_view(maintainer), percent, &census.segments);
    int result =
        census.segments.size ? take_census(maintainer, &census) : buffer_error(&census.segments);
    census_destroy(&census);
    return result;
}

/* As in a merge, a damaged value stays damaged, and one that cannot be read stays where it is. */
static int move_value(struct move *move, const struct value_pointer *value) {
    struct rewrite *rewrite = &move->rewrite;
    struct segment *segment = view_find_segment(rewrite->next, value->segment);
    int error = segment_load(segment, value->offset, value->stored_bytes, &rewrite->stored);
    if (!is_damage(error))
        return error ? error
                     : move_add(move, value_address(value), *value, buffer_slice(&rewrite->stored));
    segment_mark_unreadable(segment);
    return 0;
}

/* One page of the census goes. The victims are then the emptier, and are soon chosen again. */
static int start_move(struct maintainer *maintainer, const struct merge *merge,
                      struct dictionary *dictionary) {
    struct census census = {.page_values = current_geometry(maintainer).move_values,
                            .is_for_move = true};
    for (size_t i = 0; i < merge->victim_count; i++)
        numbers_include(&census.segments, merge->victims[i]);
    struct move move;
    int error = move_begin(&move, maintainer, dictionary);
    if (!error)
        error = census_turn(&census, current_view(maintainer));
    if (!error && census_count(&census) == 0)
        segment_mark_unreadable(view_find_segment(current_view(maintainer), merge->victims[0]));
    for (size_t i = 0; !error && i < census_count(&census); i++)
        error = move_value(&move, &census_values(&census)[i]);
    census_destroy(&census);
    error = move_commit(&move, error);
    return error ? error : 1;
}

int maintainer_evict(struct maintainer *maintainer, const struct merge *merge) {
    const struct segment *victim = view_find_segment(current_view(maintainer), merge->victims[0]);
    return segment_is_shared(victim) ? start_move(maintainer, merge, segment_dictionary(victim))
                                     : maintainer_merge(maintainer, merge, 1);
}

int maintainer_collect(struct maintainer *maintainer, uint64_t percent) {
    int result = move_continue(maintainer);
    if (!result)
        result = maintainer_count(maintainer, percent);
    if (result)
        return result;
    struct geometry geometry = current_geometry(maintainer);
    struct merge merge;
    return plan_collection(current_view(maintainer), &geometry, percent, &merge)
               ? maintainer_evict(maintainer, &merge)
               : 0;
}
