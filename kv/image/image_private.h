/* The image's state, and its operations, shared by the files that implement them.
 *
 * Invariant: `manifest` is the segment that the superblock names. */
#ifndef SILT_IMAGE_PRIVATE_H
#define SILT_IMAGE_PRIVATE_H

#include <pthread.h>

#include "kv/base/error.h"
#include "kv/image/image.h"
#include "kv/image/space.h"

static_assert((int)PAGE_BYTES == (int)STORAGE_GRAIN_BYTES, "a grain is a page");

struct image {
    struct storage storage;
    struct storage_ops ops; /* a distant device adds some */
    struct device *device;

    struct superblock superblock;
    uint32_t weaker_copy; /* the one to overwrite first */
    struct storage_segment *manifest;
    uint64_t manifest_copy_bytes;
    _Atomic uint64_t manifest_bytes; /* of its segment, for any thread */

    struct buffer loaded_extents; /* of the segments opened so far, while loading */
    struct space *space;          /* null until it is loaded */

    /* A failed sync may be reported to one caller only, so syncs take turns. */
    pthread_mutex_t sync_lock;
    struct worker *flusher; /* or null */
    _Atomic uint64_t bytes_written_at_sync;
};

static inline struct image *as_image(struct storage *storage) {
    return (struct image *)storage;
}

static inline struct device_geometry image_geometry(const struct image *image) {
    return image->device->ops->geometry(image->device);
}

/* ---- image_io.c ---- */

int image_read(struct image *image, uint64_t offset, void *data, size_t size);
int image_read_log(struct image *image, uint64_t segment, uint64_t offset, void *data, size_t size);

/* Any failure but a write's -ENOSPC makes the image read-only for good. */
int image_write(struct image *image, uint64_t offset, const void *data, size_t size);
int image_append(struct image *image, uint64_t offset, const void *data, size_t size,
                 uint64_t limit);
int image_sync(struct storage *storage);

/* Makes it read-only for good, says why, and returns -EIO. */
int image_stop_writing(struct image *image, const char *action, int error);

/* Syncs during heavy writing, so that the device works meanwhile and the sync that somebody waits
 * for is short. */
int image_start_flusher(struct image *image);

/* ---- image_segment.c ---- */

struct storage_segment *image_segment_create(struct storage *storage);
int image_segment_append(struct storage_segment *segment, struct slice bytes);
int image_segment_finish(struct storage_segment *segment, uint64_t size);
int image_segment_grow(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes);
int image_segment_write(struct storage_segment *segment, uint64_t offset, struct slice bytes,
                        bool is_streaming);
int image_segment_read(const struct storage_segment *segment, uint64_t offset, void *data,
                       size_t size);
int image_segment_keep(const struct storage_segment *segment, uint64_t offset, uint64_t size);
void image_segment_advise(const struct storage_segment *segment, uint64_t offset, uint64_t size,
                          enum storage_advice advice);
void image_segment_report_damage(const struct storage_segment *segment, uint64_t offset,
                                 const char *what);
void image_segment_encode(const struct storage_segment *segment, struct buffer *out);

/* Unwritten space loses its backing when an image is closed or copied, and is then sparse. */
struct storage_segment *image_segment_open(struct storage *storage, struct cursor *cursor,
                                           bool may_be_sparse);

/* Accepts null. */
void image_segment_release(struct storage_segment *segment);

/* ---- image_root.c ---- */

int image_load(struct storage *storage, manifest_loader *loader, void *context);
int image_commit(struct storage *storage, const struct storage_root *root,
                 const struct new_manifest *manifest);
int image_verify(struct storage *storage, uint64_t *faults);

/* Makes free whatever of the capacity is not among the loaded extents. */
int image_map_space(struct image *image);

/* ---- image_format.c ---- */

int image_format(struct storage *storage, const struct silt_format_options *options,
                 const struct storage_root *root, struct slice manifest);

#endif
