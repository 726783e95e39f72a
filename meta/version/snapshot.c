/* What the file system adds to the store's snapshots. */
#include <errno.h>

#include "meta/core/reaper.h"
#include "meta/core/volume.h"
#include "meta/version/version.h"

int snapshot_create(struct meta *live, const char *name) {
    int error = *name ? entry_name_check(slice_of_text(name)) : -EINVAL;
    if (!error)
        error = silt_snapshot_create(live->db, name);
    if (!error)
        volume_review(live);
    return error;
}

int snapshot_delete(struct meta *live, const char *name) {
    int error = silt_snapshot_delete(live->db, name);
    if (!error) {
        volume_review(live);
        reaper_wake(live->reaper);
    }
    return error;
}

/* A full image is a good reason to roll back, so this may fail for want of space. */
static int raise_floor(struct meta *live) {
    struct buffer value = {0};
    struct silt_batch *batch = silt_batch_new(live->db);
    counters_encode((struct counters){live->next_ino, 0}, &value);
    silt_batch_put(batch, key_of_floor(), value.data, value.size);
    int error = value.failed ? -ENOMEM : silt_write(live->db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    buffer_free(&value);
    return error == -ENOSPC ? 0 : error;
}

int snapshot_rollback(struct meta *live, const char *name) {
    struct silt_snapshot *snapshot;
    int error = silt_snapshot_open(live->db, name, &snapshot);
    if (error)
        return error;
    error = silt_snapshot_describe(snapshot)->is_damaged ? -EIO : raise_floor(live);
    silt_snapshot_close(snapshot);
    if (!error)
        error = silt_snapshot_rollback(live->db, name);
    if (error)
        return error;
    live->is_pristine = true;
    reaper_wake(live->reaper);
    return volume_load_counters(live);
}
