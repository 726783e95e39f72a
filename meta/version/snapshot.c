/* What the file system adds to the store's snapshots. */
#include <errno.h>

#include "meta/core/reaper.h"
#include "meta/core/volume.h"
#include "meta/version/version.h"

/* Keeps the reaper from writing, until it is resumed or something changes. What it is emptying may
 * be a live file after a rollback, and after a snapshot its writes would pass for local changes. */
static void pause_reaper(struct meta *live) {
    reaper_wake(live->reaper); /* which ends a review that could lower the flag again */
    live->is_pristine = true;
    reaper_wake(live->reaper);
}

static int resume_reaper(struct meta *live, int error) {
    bool is_reviewed = volume_review(live) == 0;
    reaper_wake(live->reaper);
    if (!is_reviewed)
        reaper_review_later(live->reaper);
    return error;
}

int snapshot_create(struct meta *live, const char *name) {
    int error = *name ? entry_name_check(slice_of_text(name)) : -EINVAL;
    if (error)
        return error;
    pause_reaper(live);
    return resume_reaper(live, silt_snapshot_create(live->db, name));
}

int snapshot_delete(struct meta *live, const char *name) {
    int error = silt_snapshot_delete(live->db, name);
    deletions_add(&live->deletions, error ? 0 : DELETIONS_NOTICEABLE_BYTES); /* for all we know */
    return resume_reaper(live, error);
}

static int raise_floor(struct meta *live) {
    struct buffer value = {0};
    struct silt_batch *batch = silt_batch_new(live->db);
    counters_encode((struct counters){live->next_ino, 0}, &value);
    silt_batch_put(batch, key_of_floor(), value.data, value.size);
    int error = value.failed ? -ENOMEM : silt_write(live->db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    buffer_free(&value);
    return error;
}

static uint64_t rollbacks_of(struct meta *live) {
    struct silt_stats stats;
    silt_stats(live->db, &stats);
    return stats.rollbacks;
}

/* The count of files was read beforehand, since nothing that fails now can undo the rollback. */
static int follow_rollback(struct meta *live, uint64_t files, bool lacks_floor) {
    live->files = files;
    if (lacks_floor)
        raise_floor(live);
    int error = volume_load_counters(live);
    return is_out_of_reach(error) ? 0 : error;
}

/* A full image is a good reason to roll back, and may have room for the floor only afterwards. */
int snapshot_rollback(struct meta *live, const char *name) {
    struct meta *snapshot;
    int error = meta_open_snapshot(live, name, &snapshot);
    if (error)
        return error;
    uint64_t files = snapshot->files, rollbacks = rollbacks_of(live);
    error = snapshot->has_gaps ? -EIO : raise_floor(live);
    meta_close(snapshot);
    bool lacks_floor = error == -ENOSPC;
    if (error && !lacks_floor)
        return error;
    pause_reaper(live);
    error = resume_reaper(live, silt_snapshot_rollback(live->db, name));
    trash_review(live);
    int later_error =
        rollbacks_of(live) == rollbacks ? 0 : follow_rollback(live, files, lacks_floor);
    return error ? error : later_error;
}
