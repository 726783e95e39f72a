/* Counted device access, the stop after a failure, and the superblock's atomic update. */
#include "kv/image/image.h"

#include <errno.h>
#include <inttypes.h>

#include "kv/base/report.h"
#include "kv/base/worker.h"

enum { FLUSH_BYTES = 8 << 20 };

void image_init(struct image *image, struct device *device, struct silt_reporter reporter) {
    *image = (struct image){.device = device, .reporter = reporter, .next_segment_id = 1};
    pthread_mutex_init(&image->sync_lock, NULL);
}

void image_derive_keys(struct image *image) {
    const struct superblock *superblock = &image->superblock;
    hasher_init(&image->hasher, superblock->key, superblock->hash_bits);
    image->salt = checksum((struct slice){superblock->key, HASH_KEY_BYTES}, 0);
}

void image_destroy(struct image *image) {
    space_free(image->space);
    image->device->ops->close(image->device);
    pthread_mutex_destroy(&image->sync_lock);
}

/* An image that was made in a file may since have been put on a device that is smaller. */
struct extent image_bounds(const struct image *image) {
    struct device_geometry device = image->device->ops->geometry(image->device);
    uint64_t end = image->superblock.capacity_bytes;
    if (!device.growable)
        end = min_u64(end, device.size_bytes - device.size_bytes % PAGE_BYTES);
    return (struct extent){SUPERBLOCK_AREA_BYTES, end - min_u64(end, SUPERBLOCK_AREA_BYTES)};
}

static int stop_writing(struct image *image, const char *action, int error) {
    image->read_only = true;
    if (!atomic_exchange(&image->failed, true))
        report_line(&image->reporter, "%s failed: %s; the image is now read-only", action,
                    strerror(-error));
    return -EIO;
}

int image_read(struct image *image, uint64_t offset, void *data, size_t size) {
    atomic_fetch_add_explicit(&image->reads, 1, memory_order_relaxed);
    int error = image->device->ops->read(image->device, offset, data, size);
    if (!error)
        return 0;
    image->needs_check = true;
    return report(&image->reporter, -EIO, "reading %zu bytes at offset %" PRIu64 " failed: %s",
                  size, offset, strerror(-error));
}

static int end_write(struct image *image, size_t size, int error) {
    uint64_t before = atomic_fetch_add_explicit(&image->bytes_written, size, memory_order_relaxed);
    if (before % FLUSH_BYTES + size >= FLUSH_BYTES)
        worker_kick(image->flusher);
    return error == 0 || error == -ENOSPC ? error : stop_writing(image, "a write", error);
}

int image_write(struct image *image, uint64_t offset, const void *data, size_t size) {
    if (image->read_only)
        return -EROFS;
    return end_write(image, size, image->device->ops->write(image->device, offset, data, size));
}

int image_append(struct image *image, uint64_t offset, const void *data, size_t size,
                 uint64_t limit) {
    if (image->read_only)
        return -EROFS;
    return end_write(image, size,
                     image->device->ops->append(image->device, offset, data, size, limit));
}

int image_sync(struct image *image) {
    pthread_mutex_lock(&image->sync_lock);
    int error = -EIO;
    if (!image->failed) {
        image->syncs++;
        image->bytes_written_at_sync = image->bytes_written;
        error = image->device->ops->sync(image->device);
        error = error ? stop_writing(image, "a sync", error) : 0;
    }
    pthread_mutex_unlock(&image->sync_lock);
    return error;
}

static bool flush_step(void *context) {
    struct image *image = context;
    uint64_t synced_bytes = image->bytes_written_at_sync;
    if (image->bytes_written - synced_bytes >= FLUSH_BYTES / 2)
        image_sync(image);
    return false;
}

int image_start_flusher(struct image *image) {
    return worker_start("silt-flush", flush_step, image, 0, &image->flusher);
}

static int write_superblock(struct image *image, uint32_t copy, const uint8_t *bytes) {
    int error = image_write(image, (uint64_t)copy * COPY_DISTANCE_BYTES, bytes, SUPERBLOCK_BYTES);
    return error ? stop_writing(image, "writing the superblock", error) : 0;
}

/* A sync comes before each copy is written, so power loss can spoil at most one. */
int image_switch_root(struct image *image, struct slice root) {
    if (root.size > SUPERBLOCK_ROOT_MAX_BYTES)
        return -ENOSPC;
    memmove(image->superblock.root, root.data, root.size);
    image->superblock.root_size = root.size;
    image->superblock.generation++;
    image->superblock.needs_check = image->needs_check;
    uint8_t bytes[SUPERBLOCK_BYTES];
    superblock_encode(&image->superblock, bytes);

    for (uint32_t i = 0; i < SUPERBLOCK_COPIES; i++) {
        int error = image_sync(image);
        if (!error)
            error = write_superblock(image, image->copies.weaker ^ i, bytes);
        if (error)
            return error;
    }
    return 0;
}
