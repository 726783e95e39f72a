/* Verifying a store, a range at a time, and rewriting what that finds. */
#include "kv/engine/maintain.h"
#include "kv/engine/manifest.h"
#include "kv/engine/merge.h"

/* The words of silt_progress.state. */
enum { NEXT_GROUP, NEXT_HASH };

/* Needs work_lock. */
static int verify_roots(struct silt *db, struct silt_findings *findings) {
    struct superblock superblock;
    struct superblock_copies copies;
    if (superblock_read(db->image.device, &db->image.reporter, &superblock, &copies) != 0 ||
        copies.damaged) {
        findings->repairable++;
        db->image.needs_check = true;
    }
    findings->repairable += db->replay.lost_witness;
    findings->losses += db->replay.lost_batches || db->replay.unreadable;
    return manifest_verify(db->view, &findings->repairable);
}

/* Needs work_lock. */
static int verify_log(struct silt *db, const struct log_store *log,
                      struct silt_findings *findings) {
    pthread_mutex_lock(&db->sync_lock);
    pthread_mutex_lock(&db->write_lock);
    struct log_ends ends = log_store_ends(log);
    pthread_mutex_unlock(&db->write_lock);
    pthread_mutex_unlock(&db->sync_lock);
    return log_store_verify(log, ends, findings);
}

static int verify_start(struct silt *db, struct silt_findings *findings) {
    db->image.device->ops->uncache(db->image.device);
    fair_lock(&db->work_lock);
    int error = verify_roots(db, findings);
    for (size_t i = 0; !error && i < db->view->log_count; i++)
        error = verify_log(db, db->view->logs[i], findings);
    fair_unlock(&db->work_lock);
    return error;
}

static int verify_next_range(const struct view *view, struct silt_progress *progress,
                             struct silt_findings *findings) {
    uint64_t *state = progress->state;
    size_t index = view_find_range(view, (struct position){state[NEXT_GROUP], state[NEXT_HASH]});
    const struct range *range = view_range(view, index);
    progress->total = progress->done + view_range_count(view) - index;
    progress->finished = index + 1 == view_range_count(view);
    if (!progress->finished) {
        state[NEXT_GROUP] = range[1].start.group;
        state[NEXT_HASH] = range[1].start.hash;
    }
    int error = 0;
    for (size_t i = 0; !error && i < range->table_count; i++) {
        error = table_verify(range->tables[i], findings);
        if (!error && table_summary(range->tables[i])->cluster_bytes)
            error = cluster_verify(range_pile(range, i));
        findings->repairable += table_has_bad_part(range->tables[i]);
    }
    return error;
}

int silt_verify(struct silt *db, struct silt_progress *progress, struct silt_findings *findings) {
    struct view *view = engine_view(db);
    progress->total = 1 + view_range_count(view);
    int error = progress->done ? verify_next_range(view, progress, findings) : 0;
    view_release(view);
    if (progress->done++ == 0)
        error = verify_start(db, findings);
    return engine_public_error(error);
}

static bool has_bad_part(const struct range *range) {
    for (size_t i = 0; i < range->table_count; i++) {
        if (table_has_bad_part(range->tables[i]))
            return true;
    }
    return false;
}

/* From the last range back, since a merge may split its range or remove it. */
static int repair_ranges(struct silt *db, enum silt_repair_mode mode) {
    int error = 0;
    for (size_t i = view_range_count(db->view); !error && i-- > 0;) {
        const struct range *range = view_range(db->view, i);
        struct merge merge = {.range = i,
                              .table_count = range->table_count,
                              .drops_damage = range_damaged_count(range) > 0};
        if (merge.drops_damage ? mode == SILT_REPAIR_DROPPING : has_bad_part(range))
            error = merge_run(db, &merge);
    }
    return error;
}

/* Ranges come first as well as last, because one that is damaged may have no room for a log's
 * table. Converting the logs is what repairs them. */
static int repair(struct silt *db, enum silt_repair_mode mode) {
    int error = repair_ranges(db, mode);
    if (!error)
        error = maintain_convert_all(db);
    if (!error)
        error = repair_ranges(db, mode);
    if (!error)
        error = engine_recommit(db);
    if (!error)
        db->replay = (struct log_replay){0};
    return error;
}

int silt_repair(struct silt *db, enum silt_repair_mode mode) {
    fair_lock(&db->work_lock);
    int error = engine_may_work(db);
    if (!error)
        error = repair(db, mode);
    fair_unlock(&db->work_lock);
    return engine_public_error(error);
}

int silt_mark_needs_check(struct silt *db, bool needs_check) {
    fair_lock(&db->work_lock);
    int error = -EROFS;
    if (!db->image.read_only) {
        db->image.needs_check = needs_check;
        error = engine_restamp(db);
    }
    fair_unlock(&db->work_lock);
    return error ? error : image_sync(&db->image);
}
