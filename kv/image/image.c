/* An image's life, its room, and its table of operations. */
#include <stdlib.h>

#include "kv/base/worker.h"
#include "kv/image/image_private.h"

/* A closed image gives up its reserve only if the host has this much free, and this many times the
 * reserve. */
enum { HOST_PLENTY_BYTES = 1 << 30, HOST_PLENTY_FACTOR = 16 };

static void image_uncache(struct storage *storage) {
    struct device *device = as_image(storage)->device;
    device->ops->uncache(device);
}

static struct storage_room image_room(struct storage *storage) {
    struct image *image = as_image(storage);
    struct space_usage usage = space_usage(image->space);
    return (struct storage_room){.capacity_bytes = usage.end % CAPACITY_UNLIMITED,
                                 .overhead_bytes = SUPERBLOCK_AREA_BYTES,
                                 .used_bytes = usage.allocated_bytes,
                                 .manifest_bytes = image->manifest_bytes,
                                 .free_bytes = usage.free_bytes,
                                 .held_bytes = usage.held_bytes};
}

static int image_start_writing(struct storage *storage, uint64_t reserve_bytes,
                               bool may_start_threads) {
    struct image *image = as_image(storage);
    space_hold_leftovers(image->space, reserve_bytes);
    space_discard_leftovers(image->space);
    space_hold(image->space, reserve_bytes);
    return may_start_threads ? image_start_flusher(image) : 0;
}

static void trim_for_closing(struct image *image, uint64_t keep_bytes) {
    struct device_geometry device = image_geometry(image);
    bool plenty =
        device.host_free_bytes > max_u64(HOST_PLENTY_BYTES, HOST_PLENTY_FACTOR * keep_bytes);
    if (device.growable)
        space_trim(image->space, plenty ? 0 : keep_bytes);
}

void image_cut_to_size(struct image *image, uint64_t reserve_bytes) {
    trim_for_closing(image, reserve_bytes);
    space_shrink_device(image->space);
}

static void image_trim(struct storage *storage, uint64_t keep_bytes, bool is_closing) {
    struct image *image = as_image(storage);
    if (is_closing) {
        trim_for_closing(image, keep_bytes);
    } else {
        space_trim(image->space, keep_bytes);
        space_shrink_device(image->space);
    }
}

static void image_count_requests(struct storage *storage, struct silt_bucket_stats *stats) {
    struct device *device = as_image(storage)->device;
    device->distant->count_requests(device, stats);
}

static void image_close(struct storage *storage) {
    struct image *image = as_image(storage);
    worker_stop(image->flusher);
    image_segment_release(image->manifest);
    space_free(image->space);
    image->device->ops->close(image->device);
    pthread_mutex_destroy(&image->sync_lock);
    free(image);
}

static const struct storage_ops image_ops = {.format = image_format,
                                             .load = image_load,
                                             .commit = image_commit,
                                             .verify = image_verify,
                                             .create = image_segment_create,
                                             .append = image_segment_append,
                                             .finish = image_segment_finish,
                                             .make_log = image_segment_grow,
                                             .write_log = image_segment_write,
                                             .sync = image_sync,
                                             .read = image_segment_read,
                                             .advise = image_segment_advise,
                                             .uncache = image_uncache,
                                             .report_damage = image_segment_report_damage,
                                             .encode = image_segment_encode,
                                             .open = image_segment_open,
                                             .release = image_segment_release,
                                             .room = image_room,
                                             .start_writing = image_start_writing,
                                             .trim = image_trim,
                                             .close = image_close};

struct storage *image_new(struct device *device, struct silt_reporter reporter) {
    struct image *image = malloc(sizeof *image);
    if (!image) {
        device->ops->close(device);
        return NULL;
    }
    *image =
        (struct image){.storage = {.ops = &image->ops, .reporter = reporter, .next_segment_id = 1},
                       .ops = image_ops,
                       .device = device,
                       .sync_lock = PTHREAD_MUTEX_INITIALIZER};
    if (device->distant) {
        image->ops.keep = image_segment_keep;
        image->ops.count_requests = image_count_requests;
    }
    return &image->storage;
}

struct image *image_of(struct storage *storage) {
    return storage->ops->load == image_load ? as_image(storage) : NULL;
}

const struct superblock *image_superblock(const struct image *image) {
    return &image->superblock;
}

const struct storage_segment *image_manifest(const struct image *image) {
    return image->manifest;
}
