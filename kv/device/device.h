/* Storage, as the engine sees it: an array of bytes that may be sparse and may grow.
 *
 * The engine assumes that what was synced stays as it is, even when power fails during a write to
 * the bytes beside it. It assumes nothing of what was not synced. Any thread may call any
 * operation. */
#ifndef SILT_DEVICE_H
#define SILT_DEVICE_H

#include "kv/silt.h"

/* As a size for `discard`: everything from the offset on, so that the device may shrink. */
#define DEVICE_REST UINT64_MAX

struct device;

struct device_geometry {
    uint64_t size_bytes;
    bool growable;
    uint64_t host_free_bytes; /* how much more a growable device could hold */
};

struct device_ops {
    /* Bytes past the end read as zeros. */
    int (*read)(struct device *device, uint64_t offset, void *data, size_t size);
    int (*write)(struct device *device, uint64_t offset, const void *data, size_t size);

    /* A write in a long run of small ones, each behind the last. It may spoil the bytes that follow
     * it, up to `limit`. */
    int (*append)(struct device *device, uint64_t offset, const void *data, size_t size,
                  uint64_t limit);

    int (*sync)(struct device *device);

    /* Grows the device if need be, and sees to it that writing here will not run out of space. */
    int (*reserve)(struct device *device, uint64_t offset, uint64_t size);

    /* Gives the space back, if the device can. Its contents become undefined. */
    void (*discard)(struct device *device, uint64_t offset, uint64_t size);

    /* Says that a read is coming, so that the device may start on it. Does not wait. */
    void (*announce)(struct device *device, uint64_t offset, uint64_t size);

    /* The same for the next part of a long run of reads. It may wait. */
    void (*stream)(struct device *device, uint64_t offset, uint64_t size);

    /* Says that the bytes have been read and will not be again soon, so no memory need hold them.
     */
    void (*dismiss)(struct device *device, uint64_t offset, uint64_t size);

    /* Sees to it, if it can, that later reads of synced bytes come from the medium. */
    void (*uncache)(struct device *device);

    struct device_geometry (*geometry)(struct device *device);
    void (*close)(struct device *device);
};

/* What a device has besides, if it lies beyond this host and is read through a cache directory.
 * Its reads may also give -ENOMEM, -EREMOTEIO and -ESTALE, none of which says anything about the
 * bytes. */
struct distant_ops {
    /* These two are as in storage.h. */
    int (*keep)(struct device *device, uint64_t offset, uint64_t size);
    void (*count_requests)(struct device *device, struct silt_bucket_stats *stats);

    /* A read of this segment of a log, which can grow while the superblock stays the same. */
    int (*read_log)(struct device *device, uint64_t segment, uint64_t offset, void *data,
                    size_t size);

    /* Drops the copies of bytes that have turned out to be wrong, so that they are fetched again.
     */
    void (*forget)(struct device *device, uint64_t offset, uint64_t size);
};

struct device {
    const struct device_ops *ops;
    const struct distant_ops *distant; /* or null */
};

/* Peeking is reading with no lock, so the bytes may change. */
enum device_access { DEVICE_PEEK, DEVICE_READ, DEVICE_WRITE, DEVICE_CREATE };

/* Opens a regular file or a block device, and locks it: shared to read, exclusive to write. */
int file_device_open(const char *path, enum device_access access, uint32_t lock_wait_ms,
                     const struct silt_reporter *reporter, struct device **device);

#endif
