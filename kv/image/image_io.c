/* Counted device access, and the stop after a failure. */
#include <inttypes.h>

#include "kv/base/report.h"
#include "kv/base/worker.h"
#include "kv/image/image_private.h"

enum { FLUSH_BYTES = 8 << 20 };

int image_stop_writing(struct image *image, const char *action, int error) {
    struct storage *storage = &image->storage;
    storage->read_only = true;
    if (!atomic_exchange(&storage->failed, true))
        report_line(&storage->reporter, "%s failed: %s; the image is now read-only", action,
                    strerror(-error));
    return -EIO;
}

static int end_read(struct image *image, uint64_t offset, size_t size, int error) {
    struct storage *storage = &image->storage;
    atomic_fetch_add_explicit(&storage->reads, 1, memory_order_relaxed);
    if (!error || (image->device->distant && is_unrelated_to_bytes(error)))
        return error;
    storage->needs_check = true;
    return report(&storage->reporter, -EIO, "reading %zu bytes at offset %" PRIu64 " failed: %s",
                  size, offset, strerror(-error));
}

int image_read(struct image *image, uint64_t offset, void *data, size_t size) {
    return end_read(image, offset, size,
                    image->device->ops->read(image->device, offset, data, size));
}

int image_read_log(struct image *image, uint64_t segment, uint64_t offset, void *data,
                   size_t size) {
    struct device *device = image->device;
    if (!device->distant)
        return image_read(image, offset, data, size);
    return end_read(image, offset, size,
                    device->distant->read_log(device, segment, offset, data, size));
}

static int end_write(struct image *image, size_t size, int error) {
    uint64_t before =
        atomic_fetch_add_explicit(&image->storage.bytes_written, size, memory_order_relaxed);
    if (before % FLUSH_BYTES + size >= FLUSH_BYTES)
        worker_kick(image->flusher);
    return error == 0 || error == -ENOSPC ? error : image_stop_writing(image, "a write", error);
}

int image_write(struct image *image, uint64_t offset, const void *data, size_t size) {
    if (image->storage.read_only)
        return -EROFS;
    return end_write(image, size, image->device->ops->write(image->device, offset, data, size));
}

int image_append(struct image *image, uint64_t offset, const void *data, size_t size,
                 uint64_t limit) {
    if (image->storage.read_only)
        return -EROFS;
    return end_write(image, size,
                     image->device->ops->append(image->device, offset, data, size, limit));
}

int image_sync(struct storage *storage) {
    struct image *image = as_image(storage);
    pthread_mutex_lock(&image->sync_lock);
    int error = -EIO;
    if (!storage->failed) {
        storage->syncs++;
        image->bytes_written_at_sync = storage->bytes_written;
        error = image->device->ops->sync(image->device);
        error = error ? image_stop_writing(image, "a sync", error) : 0;
    }
    pthread_mutex_unlock(&image->sync_lock);
    return error;
}

static bool flush_step(void *context) {
    struct image *image = context;
    uint64_t synced_bytes = image->bytes_written_at_sync;
    if (image->storage.bytes_written - synced_bytes >= FLUSH_BYTES / 2)
        image_sync(&image->storage);
    return false;
}

int image_start_flusher(struct image *image) {
    return worker_start("silt-flush", flush_step, image, 0, &image->flusher);
}
