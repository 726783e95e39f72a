/* The image's side of a change of capacity. The superblock changes last. */
#include "kv/image/image_private.h"

int image_round_capacity(struct image *image, uint64_t *capacity_bytes) {
    struct device_geometry device = image_geometry(image);
    uint64_t limit = device.growable ? CAPACITY_UNLIMITED : device.size_bytes;
    uint64_t end = *capacity_bytes ? min_u64(*capacity_bytes, CAPACITY_UNLIMITED) : limit;
    if (end < SILT_CAPACITY_MIN || end > limit)
        return end > limit ? -EFBIG : -EINVAL;
    *capacity_bytes = end - end % PAGE_BYTES;
    return 0;
}

bool image_is_growable(struct image *image) {
    return image_geometry(image).growable;
}

bool image_would_shrink(struct image *image, uint64_t capacity_bytes) {
    return space_usage(image->space).end > capacity_bytes;
}

int image_set_fence(struct image *image, uint64_t end) {
    if (SUPERBLOCK_AREA_BYTES + space_usage(image->space).allocated_bytes > end)
        return -ENOSPC;
    space_fence(image->space, end);
    return 0;
}

bool image_is_clear_past_fence(struct image *image) {
    return space_is_clear_past_fence(image->space);
}

void image_remove_fence(struct image *image) {
    space_set_end(image->space, space_usage(image->space).end);
}

int image_hold(struct image *image, uint64_t size) {
    return space_hold(image->space, size);
}

int image_set_capacity(struct image *image, uint64_t capacity_bytes) {
    int error = space_set_end(image->space, capacity_bytes);
    if (error)
        return error;
    image->superblock.capacity_bytes = capacity_bytes;
    error = image_commit(&image->storage, &image->superblock.root, NULL);
    return error ? error : image_sync(&image->storage);
}

void image_truncate(struct image *image) {
    struct device_geometry device = image_geometry(image);
    if (device.growable && image->superblock.capacity_bytes < device.size_bytes)
        image->device->ops->discard(image->device, image->superblock.capacity_bytes, DEVICE_REST);
}
