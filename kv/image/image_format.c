/* Making an empty image. */
#include <inttypes.h>

#include "kv/base/report.h"
#include "kv/image/image_private.h"

enum { PROBE_BYTES = 1 << 20 };

static int choose_capacity(struct image *image, uint64_t wanted) {
    if (image_round_capacity(image, &wanted) != 0)
        return report(&image->storage.reporter, -ENOSPC,
                      "the device is too small: it has %" PRIu64 " bytes",
                      image_geometry(image).size_bytes);
    image->superblock.capacity_bytes = wanted;
    return 0;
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
    struct device_geometry device = image_geometry(image);
    uint64_t size = device.size_bytes, probe = device.growable ? size : min_u64(size, PROBE_BYTES);
    int blank = is_blank(image, 0, probe);
    if (blank > 0)
        blank = is_blank(image, max_u64(size - probe, probe), size);
    if (blank == 0)
        return report(&image->storage.reporter, -EEXIST,
                      "already holds data; --force overwrites it");
    return blank < 0 ? blank : 0;
}

/* The old superblocks go first, so that a crash cannot leave them over new contents. */
static int erase(struct image *image) {
    static const uint8_t zeros[PAGE_BYTES];
    struct device *device = image->device;
    if (image_geometry(image).growable)
        device->ops->discard(device, 0, DEVICE_REST);
    int error = device->ops->reserve(device, 0, SUPERBLOCK_AREA_BYTES);
    for (uint64_t offset = 0; !error && offset < SUPERBLOCK_AREA_BYTES; offset += sizeof zeros)
        error = image_write(image, offset, zeros, sizeof zeros);
    return error ? error : image_sync(&image->storage);
}

int image_format(struct storage *storage, const struct silt_format_options *options,
                 const struct storage_root *root, struct slice manifest) {
    struct image *image = as_image(storage);
    int error = choose_capacity(image, options->capacity_bytes);
    if (!error && !options->overwrite)
        error = refuse_existing_data(image);
    if (error)
        return error;
    error = erase(image);
    if (!error)
        error = image_map_space(image);
    if (!error)
        error = image_commit(storage, root, &(struct new_manifest){.bytes = manifest});
    if (!error)
        error = image_sync(storage);
    if (error && !storage->failed)
        report_line(&storage->reporter, "cannot write: %s", strerror(-error));
    return error;
}
