/* Compaction on request. Each stage is bounded by what the store held when the stage began, so it
 * ends even under a steady stream of writes. */
#include "kv/engine/maintain.h"
#include "kv/engine/plan.h"

enum stage { STAGE_START, STAGE_FLUSH, STAGE_MERGE, STAGE_COLLECT, STAGE_TRIM };

/* The words of silt_progress.state. */
enum { STAGE, STEPS_LEFT, NEXT_GROUP, NEXT_HASH };

/* Each stage returns 1 if it has more to do. */

static int flush(struct silt *db, uint64_t *state) {
    uint64_t conversions = db->conversions;
    int result = state[STEPS_LEFT] ? maintain_catch_up(db, 0) : 0;
    state[STEPS_LEFT] -= db->conversions - conversions;
    return result;
}

static int merge_next_range(struct silt *db, uint64_t *state) {
    size_t index =
        view_find_range(db->view, (struct position){state[NEXT_GROUP], state[NEXT_HASH]});
    const struct range *range = view_range(db->view, index);
    bool more = index + 1 < view_range_count(db->view);
    if (more) {
        state[NEXT_GROUP] = range[1].start.group;
        state[NEXT_HASH] = range[1].start.hash;
    }
    struct retention retention;
    int error = retention_init(&retention, db);
    bool is_untidy =
        range_pile(range, 0).count > 0 || retention_released_bytes(&retention, db->view, range) > 0;
    retention_destroy(&retention);
    if (!error && is_untidy)
        error = merge_run(db, &(struct merge){.range = index, .table_count = range->table_count});
    return error ? error : more;
}

static int collect(struct silt *db, uint64_t *state) {
    struct geometry geometry = geometry_of(db, db->view);
    struct merge merge;
    if (state[STEPS_LEFT] == 0 || !plan_collection(db->view, &geometry, 1, &merge))
        return 0;
    state[STEPS_LEFT]--;
    int error = merge_run(db, &merge);
    return error ? error : 1;
}

static int run_stage(struct silt *db, struct silt_progress *progress) {
    switch (progress->state[STAGE]) {
    case STAGE_START:
        db->user_bytes_at_rest = db->user_bytes;
        maintain_freeze_logs(db);
        progress->total = db->view->log_count + view_range_count(db->view) + STAGE_TRIM;
        return 0;
    case STAGE_FLUSH:
        return flush(db, progress->state);
    case STAGE_MERGE:
        return merge_next_range(db, progress->state);
    case STAGE_COLLECT:
        return collect(db, progress->state);
    default:
        maintain_trim(db, 0);
        progress->finished = true;
        return 0;
    }
}

static void enter_next_stage(const struct view *view, uint64_t *state) {
    state[STEPS_LEFT] = ++state[STAGE] == STAGE_FLUSH
                            ? view->log_count
                            : view_value_count(view) * (view_range_count(view) + 1);
}

int silt_compact(struct silt *db, struct silt_progress *progress) {
    fair_lock(&db->work_lock);
    int result = engine_may_work(db);
    if (!result) {
        engine_await_readers(db);
        result = run_stage(db, progress);
    }
    if (!result)
        enter_next_stage(db->view, progress->state);
    fair_unlock(&db->work_lock);

    progress->done++;
    progress->total =
        progress->finished ? progress->done : max_u64(progress->total, progress->done + 1);
    return result < 0 ? engine_public_error(result) : 0;
}

int silt_flush(struct silt *db) {
    fair_lock(&db->work_lock);
    int error = engine_may_work(db);
    if (!error)
        error = maintain_convert_all(db);
    fair_unlock(&db->work_lock);
    return engine_public_error(error);
}
