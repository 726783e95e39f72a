/* Making an empty store. */
#include <errno.h>
#include <inttypes.h>
#include <sys/random.h>

#include "kv/base/report.h"
#include "kv/engine/manifest.h"
#include "kv/engine/open.h"

enum { DEFAULT_COMPRESSION = 1, PROBE_BYTES = 1 << 20 };

static int check_options(const struct silt_format_options *options) {
    const struct silt_reporter *reporter = &options->reporter;
    if (options->label && strlen(options->label) > SILT_LABEL_MAX)
        return report(reporter, -EINVAL, "the label is longer than %d bytes", SILT_LABEL_MAX);
    if (options->compression < SILT_COMPRESS_NONE || options->compression > SILT_COMPRESS_MAX)
        return report(reporter, -EINVAL, "zstd levels run from 1 to %d", SILT_COMPRESS_MAX);
    if (options->capacity_bytes && options->capacity_bytes < SILT_CAPACITY_MIN)
        return report(reporter, -EINVAL, "the size must be at least %d MiB",
                      SILT_CAPACITY_MIN >> 20);
    return 0;
}

static int choose_capacity(struct image *image, uint64_t wanted) {
    struct device_geometry device = image->device->ops->geometry(image->device);
    uint64_t limit = device.growable ? CAPACITY_UNLIMITED : device.size_bytes;
    uint64_t capacity = wanted ? min_u64(wanted, CAPACITY_UNLIMITED) : limit;
    if (capacity > limit || limit < SILT_CAPACITY_MIN)
        return report(&image->reporter, -ENOSPC,
                      "the device is too small: it has %" PRIu64 " bytes", limit);
    image->superblock.capacity_bytes = capacity - capacity % PAGE_BYTES;
    return 0;
}

static int fill_superblock(struct image *image, const struct silt_format_options *options) {
    struct superblock *superblock = &image->superblock;
    if (options->label)
        memcpy(superblock->label, options->label, strlen(options->label) + 1);
    int32_t level = options->compression ? options->compression : DEFAULT_COMPRESSION;
    superblock->compression = level == SILT_COMPRESS_NONE ? 0 : (uint8_t)level;
    superblock->hash_bits =
        (uint8_t)(options->hash_bits ? min_u64(options->hash_bits, HASH_BITS) : HASH_BITS);
    superblock->horizon = SILT_NO_HORIZON;
    store_u64(superblock->key, options->seed);
    if (!options->seed && getrandom(superblock->key, HASH_KEY_BYTES, 0) != HASH_KEY_BYTES)
        return report(&image->reporter, -EIO, "the system gives no random numbers");
    image_derive_keys(image);
    return choose_capacity(image, options->capacity_bytes);
}

static int is_blank(struct image *image, uint64_t offset, uint64_t end) {
    uint8_t page[PAGE_BYTES];
    for (; offset < end; offset += sizeof page) {
        int error = image_read(image, offset, page, sizeof page);
        if (error || page[0] || memcmp(page, page + 1, sizeof page - 1) != 0)
            return error;
    }
    return 1;
}

/* A file is searched whole, since data may lie anywhere in it. On a block device the signatures of
 * file systems, volumes and partition tables lie at the two ends. */
static int refuse_existing_data(struct image *image) {
    struct device_geometry device = image->device->ops->geometry(image->device);
    uint64_t size = device.size_bytes, probe = device.growable ? size : min_u64(size, PROBE_BYTES);
    int blank = is_blank(image, 0, probe);
    if (blank > 0)
        blank = is_blank(image, max_u64(size - probe, probe), size);
    if (blank == 0)
        return report(&image->reporter, -EEXIST, "already holds data; --force overwrites it");
    return blank < 0 ? blank : 0;
}

/* The old superblocks go first, so that a crash cannot leave them over new contents. */
static int erase(struct image *image) {
    static const uint8_t zeros[PAGE_BYTES];
    struct device *device = image->device;
    if (device->ops->geometry(device).growable)
        device->ops->discard(device, 0, DEVICE_REST);
    int error = device->ops->reserve(device, 0, SUPERBLOCK_AREA_BYTES);
    for (uint64_t offset = 0; !error && offset < SUPERBLOCK_AREA_BYTES; offset += sizeof zeros)
        error = image_write(image, offset, zeros, sizeof zeros);
    return error ? error : image_sync(image);
}

static int write_empty_manifest(struct image *image) {
    _Atomic uint32_t census = 0;
    struct buffer root = {0}, used = {0};
    struct view *view = view_new(&census);
    int error = view && view_insert_range(view, 0, (struct position){0}) ? 0 : -ENOMEM;
    if (!error)
        error = space_new(image->device, image_bounds(image), &used, &image->space);
    if (!error)
        error = manifest_write(image, view, &root);
    if (!error)
        error = image_switch_root(image, buffer_slice(&root));
    view_release(view);
    buffer_free(&root);
    return error ? error : image_sync(image);
}

int silt_format_device(struct device *device, const struct silt_format_options *options) {
    struct image image;
    image_init(&image, device, options->reporter);
    int error = check_options(options);
    if (!error)
        error = fill_superblock(&image, options);
    if (!error && !options->overwrite)
        error = refuse_existing_data(&image);
    if (!error) {
        error = erase(&image);
        if (!error)
            error = write_empty_manifest(&image);
        if (error && !image.failed)
            report_line(&image.reporter, "cannot write: %s", strerror(-error));
    }
    image_destroy(&image);
    return error;
}

int silt_format_sized(const char *path, const struct silt_format_options *options, size_t size) {
    struct silt_format_options own;
    struct device *device;
    int error = options_adopt(&own, sizeof own, options, size);
    if (!error)
        error = check_options(&own);
    if (!error)
        error = file_device_open(path, DEVICE_CREATE, own.lock_wait_ms, &own.reporter, &device);
    return error ? error : silt_format_device(device, &own);
}
