/* An open image: the device, its settings and its space. Every store reads and writes through it.
 *
 * Inside the engine -EBADMSG means that bytes were read and are wrong, and -EIO that the device
 * failed. Callers of the library see both as -EIO. */
#ifndef SILT_IMAGE_H
#define SILT_IMAGE_H

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

#include "kv/image/space.h"
#include "kv/image/superblock.h"

struct image {
    struct device *device;
    struct silt_reporter reporter;
    struct superblock superblock;
    struct superblock_copies copies;
    struct hasher hasher;
    uint64_t salt;

    struct space *space;               /* null until the manifest has been read */
    struct table_memory *table_memory; /* for the tables that lie in it */
    uint64_t next_segment_id;

    atomic_bool read_only;
    atomic_bool failed;      /* a write or sync went wrong */
    atomic_bool needs_check; /* the next superblock will say so */

    /* A failed sync may be reported to one caller only, so syncs take turns. */
    pthread_mutex_t sync_lock;
    struct worker *flusher; /* or null */
    _Atomic uint64_t bytes_written_at_sync;

    _Atomic uint64_t reads;
    _Atomic uint64_t syncs;
    _Atomic uint64_t bytes_written;
};

static inline bool is_damage(int error) {
    return error == -EBADMSG || error == -EIO;
}

/* The image owns the device from here on. Set its superblock, then call image_derive_keys. */
void image_init(struct image *image, struct device *device, struct silt_reporter reporter);
void image_derive_keys(struct image *image);
void image_destroy(struct image *image);

/* The part of the device that segments may use. */
struct extent image_bounds(const struct image *image);

int image_read(struct image *image, uint64_t offset, void *data, size_t size);

/* Any failure but a write's -ENOSPC makes the image read-only for good. */
int image_write(struct image *image, uint64_t offset, const void *data, size_t size);
int image_append(struct image *image, uint64_t offset, const void *data, size_t size,
                 uint64_t limit);
int image_sync(struct image *image);

/* Syncs during heavy writing, so that the device works meanwhile and the sync that somebody waits
 * for is short. Stop it, with worker_stop, once nothing else writes. */
int image_start_flusher(struct image *image);

/* Makes everything written so far durable, and then points the superblock at a new manifest. */
int image_switch_root(struct image *image, struct slice root);

#endif
