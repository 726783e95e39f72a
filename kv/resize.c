/* Changing the capacity, or the length of a file. To shrink, an image fences off the space past the
 * new end, and the engine rewrites whatever lies there. */
#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/image/image.h"

enum { SLACK_DIVISOR = 128, SLACK_MIN_BYTES = 64 << 10 };

struct watcher {
    silt_resize_watcher *watch;
    void *context;
};

static bool reaches_past(void *end, const struct segment *segment) {
    return image_segment_reaches_past(segment_stored(segment), *(const uint64_t *)end);
}

/* With no log left, writers wait for the edit lock. */
static int evacuate(struct silt *db, struct image *image, uint64_t end, struct watcher watcher) {
    int error = maintainer_convert_all(db->maintainer);
    writer_await_old_views(db->writer);
    if (!error)
        error = image_set_fence(image, end);
    if (!error)
        error = maintainer_relocate(
            db->maintainer,
            &(struct relocation){reaches_past, &end, watcher.watch, watcher.context});
    if (!error)
        error = image_hold(image, maintainer_reserve_bytes(db->maintainer));
    return error || image_is_clear_past_fence(image) ? error : -EBUSY;
}

/* A refusal leaves the old end, and takes back whatever of the reserve lay past the fence. */
static int resize(struct silt *db, struct image *image, uint64_t end, struct watcher watcher) {
    int error = image_would_shrink(image, end) ? evacuate(db, image, end, watcher) : 0;
    if (error) {
        image_remove_fence(image);
        image_hold(image, maintainer_reserve_bytes(db->maintainer));
        return error;
    }
    if (manifest_lacks_damage_mark(db->manifest))
        error = manifest_store_marks(db->manifest);
    if (!error)
        error = image_set_capacity(image, end);
    if (!error && manifest_may_edit(db->manifest) == 0)
        image_truncate(image);
    return error;
}

static int resize_image(struct silt *db, struct image *image, uint64_t capacity_bytes,
                        struct watcher watcher) {
    int error = image_round_capacity(image, &capacity_bytes);
    return error ? error : resize(db, image, capacity_bytes, watcher);
}

/* A bucket's capacity is only a quota, so nothing moves. */
static int resize_bucket(struct silt *db, uint64_t capacity_bytes) {
    if (capacity_bytes && capacity_bytes < SILT_CAPACITY_MIN)
        return -EINVAL;
    int error = capacity_bytes ? maintainer_convert_all(db->maintainer) : 0;
    if (error)
        return error;
    writer_await_old_views(db->writer);
    uint64_t before = bucket_set_capacity(db->storage, capacity_bytes);
    bool fits = db->storage->ops->room(db->storage).free_bytes >=
                    maintainer_reserve_bytes(db->maintainer) ||
                (before && capacity_bytes >= before);
    error = fits ? writer_recommit(db->writer) : -ENOSPC;
    if (error)
        bucket_set_capacity(db->storage, before);
    return error;
}

int silt_resize(struct silt *db, uint64_t capacity_bytes) {
    return silt_resize_watched(db, capacity_bytes, NULL, NULL);
}

int silt_resize_watched(struct silt *db, uint64_t capacity_bytes, silt_resize_watcher *watch,
                        void *context) {
    struct image *image = image_of(db->storage);
    manifest_lock(db->manifest);
    int error = manifest_may_edit(db->manifest);
    if (!error)
        error = image ? resize_image(db, image, capacity_bytes, (struct watcher){watch, context})
                      : resize_bucket(db, capacity_bytes);
    manifest_unlock(db->manifest);
    return error || image ? public_error(error) : silt_sync(db);
}

/* What moves needs room before the fence while it still has its old place. How much is found by
 * trying, and what has moved by then stays so. */
static int shorten(struct silt *db, struct image *image) {
    int error = maintainer_convert_all(db->maintainer);
    writer_await_old_views(db->writer);
    struct storage_room room = db->storage->ops->room(db->storage);
    for (uint64_t slack = room.used_bytes / SLACK_DIVISOR + SLACK_MIN_BYTES; !error; slack *= 2) {
        uint64_t end = round_up(room.overhead_bytes + room.used_bytes + slack, STORAGE_GRAIN_BYTES);
        if (slack > room.free_bytes || !image_would_shrink(image, end))
            return 0;
        error = image_set_fence(image, end);
        if (!error)
            error = maintainer_relocate(db->maintainer,
                                        &(struct relocation){reaches_past, &end, NULL, NULL});
        image_remove_fence(image);
        if (error != -ENOSPC)
            break;
        error = 0;
    }
    return error;
}

int silt_shorten(struct silt *db) {
    struct image *image = image_of(db->storage);
    manifest_lock(db->manifest);
    int error = manifest_may_edit(db->manifest);
    if (!error && image && image_is_growable(image)) {
        error = shorten(db, image);
        image_hold(image, maintainer_reserve_bytes(db->maintainer));
        if (!error && manifest_may_edit(db->manifest) == 0)
            image_cut_to_size(image, maintainer_reserve_bytes(db->maintainer));
    }
    manifest_unlock(db->manifest);
    return public_error(error);
}
