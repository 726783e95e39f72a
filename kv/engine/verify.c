/* Verifying a store, a range at a time, and the mark that damage leaves on it. */
#include "kv/engine/engine.h"

/* The words of silt_progress.state. */
enum { NEXT_GROUP, NEXT_HASH };

static int verify_root_and_logs(struct silt *db, struct silt_findings *findings) {
    db->storage->ops->uncache(db->storage);
    manifest_lock(db->manifest);
    const struct log_replay *replay = writer_replay(db->writer);
    findings->repairable += replay->lost_witness;
    findings->losses += replay->lost_batches || replay->unreadable || db->storage->lacks_commits;
    int error = db->storage->ops->verify(db->storage, &findings->repairable);
    const struct view *view = manifest_view(db->manifest);
    for (size_t i = 0; !error && i < view->log_count; i++)
        error =
            log_store_verify(view->logs[i], writer_log_ends(db->writer, view->logs[i]), findings);
    manifest_unlock(db->manifest);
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
    struct silt_progress before = *progress;
    struct view *view = manifest_retain_view(db->manifest);
    progress->total = 1 + view_range_count(view);
    int error = progress->done ? verify_next_range(view, progress, findings) : 0;
    view_release(view);
    if (progress->done++ == 0)
        error = verify_root_and_logs(db, findings);
    if (is_out_of_reach(error))
        *progress = before; /* so that another call takes the same step */
    return public_error(error);
}

int silt_mark_needs_check(struct silt *db, bool needs_check) {
    manifest_lock(db->manifest);
    int error = -EROFS;
    if (!db->storage->read_only) {
        db->storage->needs_check = needs_check;
        error = manifest_store_marks(db->manifest);
    }
    manifest_unlock(db->manifest);
    if (!error)
        error = db->storage->ops->sync(db->storage);
    return error ? error : storage_upload(db->storage, UPLOAD_IF_ASKED);
}
