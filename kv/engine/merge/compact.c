/* Compaction on request. Each stage is bounded by what the store held when the stage began, so it
 * ends even under a steady stream of writes. */
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/plan.h"

enum stage { STAGE_START, STAGE_FLUSH, STAGE_MERGE, STAGE_COLLECT, STAGE_JOIN, STAGE_TRIM };

enum { STORED_VALUE_MIN_BYTES = 16 };

/* The words of silt_progress.state. */
enum { STAGE, STEPS_LEFT, NEXT_GROUP, NEXT_HASH };

/* Each stage returns 1 if it has more to do. */

static int flush(struct maintainer *maintainer, uint64_t *state) {
    uint64_t conversions = maintainer->conversions;
    int result = state[STEPS_LEFT] ? maintainer_catch_up(maintainer, 0) : 0;
    state[STEPS_LEFT] -= maintainer->conversions - conversions;
    return result;
}

static bool needs_other_filter(const struct maintainer *maintainer, const struct range *range) {
    const struct table *sorted = range_sorted_store(range);
    return sorted &&
           (table_summary(sorted)->filter_bytes > 0) != maintainer->options->sorted_filters;
}

static int merge_next_range(struct maintainer *maintainer, uint64_t *state) {
    size_t index = view_find_range(current_view(maintainer),
                                   (struct position){state[NEXT_GROUP], state[NEXT_HASH]});
    const struct range *range = view_range(current_view(maintainer), index);
    bool more = index + 1 < view_range_count(current_view(maintainer));
    if (more) {
        state[NEXT_GROUP] = range[1].start.group;
        state[NEXT_HASH] = range[1].start.hash;
    }
    struct retention retention;
    int error = retention_init(&retention, maintainer->versions);
    bool is_untidy = range_pile(range, 0).count > 0 || needs_other_filter(maintainer, range) ||
                     retention_released_bytes(&retention, current_view(maintainer), range) > 0;
    retention_destroy(&retention);
    if (!error && is_untidy)
        error = merge_run(maintainer,
                          &(struct merge){.range = index, .table_count = range->table_count});
    return error ? error : more;
}

static int collect(struct maintainer *maintainer, uint64_t *state) {
    if (state[STEPS_LEFT] == 0)
        return 0;
    state[STEPS_LEFT]--;
    return maintainer_collect(maintainer, 1);
}

static int join(struct maintainer *maintainer, uint64_t *state) {
    if (state[STEPS_LEFT] == 0)
        return 0;
    state[STEPS_LEFT]--;
    return maintainer_join(maintainer, JOIN_WHEN_IDLE);
}

static int run_stage(struct maintainer *maintainer, struct silt_progress *progress) {
    switch (progress->state[STAGE]) {
    case STAGE_START:
        maintainer->user_bytes_at_rest = writer_user_bytes(maintainer->writer);
        writer_freeze_logs(maintainer->writer);
        progress->total = current_view(maintainer)->log_count +
                          view_range_count(current_view(maintainer)) + STAGE_TRIM;
        return 0;
    case STAGE_FLUSH:
        return flush(maintainer, progress->state);
    case STAGE_MERGE:
        return merge_next_range(maintainer, progress->state);
    case STAGE_COLLECT:
        return collect(maintainer, progress->state);
    case STAGE_JOIN:
        return join(maintainer, progress->state);
    default:
        maintainer_trim(maintainer, 0);
        progress->finished = true;
        return 0;
    }
}

/* A shared segment of small values may take several moves, each with a census, a start and an end.
 */
static uint64_t collection_steps(const struct maintainer *maintainer) {
    const struct view *view = current_view(maintainer);
    uint64_t move_bytes = current_geometry(maintainer).move_values * STORED_VALUE_MIN_BYTES;
    uint64_t steps = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct segment *segment = view_value(view, i)->segment;
        steps += segment_is_shared(segment) ? (1 + divide_up(segment_size(segment), move_bytes)) *
                                                  (view_range_count(view) + 3)
                                            : view_range_count(view) + 1;
    }
    return steps;
}

static void enter_next_stage(const struct maintainer *maintainer, uint64_t *state) {
    const struct view *view = current_view(maintainer);
    if (++state[STAGE] == STAGE_FLUSH)
        state[STEPS_LEFT] = view->log_count;
    else if (state[STAGE] == STAGE_COLLECT)
        state[STEPS_LEFT] = collection_steps(maintainer);
    else
        state[STEPS_LEFT] = view_range_count(view);
}

int maintainer_compact(struct maintainer *maintainer, struct silt_progress *progress) {
    struct silt_progress before = *progress;
    int result = maintainer_lock(maintainer);
    if (!result) {
        writer_await_old_views(maintainer->writer);
        result = run_stage(maintainer, progress);
    }
    if (!result)
        enter_next_stage(maintainer, progress->state);
    manifest_unlock(maintainer->manifest);
    if (result < 0) {
        *progress = before; /* so that another call takes the same step */
        return result;
    }

    progress->done++;
    progress->total =
        progress->finished ? progress->done : max_u64(progress->total, progress->done + 1);
    return 0;
}

int maintainer_flush(struct maintainer *maintainer) {
    int error = maintainer_lock(maintainer);
    if (!error)
        error = maintainer_convert_all(maintainer);
    manifest_unlock(maintainer->manifest);
    return error;
}
