/* The root on a device. The manifest is written whole, twice, in a segment of its own, behind a
 * seal and the next segment id. Then the superblocks are switched to it, one at a time. */
#include <inttypes.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/image/image_private.h"

enum { MANIFEST_COPIES = 2, MANIFEST_MAX_BYTES = 256 << 20 };

static uint64_t copy_offset(uint64_t size, uint64_t copy) {
    return copy * (round_up(size, PAGE_BYTES) + COPY_DISTANCE_BYTES);
}

static uint64_t segment_bytes_for(uint64_t size) {
    return copy_offset(size, MANIFEST_COPIES - 1) + size;
}

/* Takes over the segment. */
static void replace_manifest(struct image *image, struct storage_segment *segment,
                             uint64_t copy_bytes) {
    image_segment_release(image->manifest);
    image->manifest = segment;
    image->manifest_copy_bytes = copy_bytes;
    image->manifest_bytes = segment->size;
}

/* ---- Committing ---- */

/* A sync comes before each copy is written, so power loss can spoil at most one. */
static int switch_superblocks(struct image *image, const struct storage_root *root) {
    int error = entropy_draw(&image->storage.reporter, &image->superblock.stamp,
                             sizeof image->superblock.stamp);
    if (error)
        return error;
    image->superblock.root = *root;
    image->superblock.generation++;
    uint8_t bytes[SUPERBLOCK_BYTES];
    superblock_encode(&image->superblock, bytes);
    for (uint32_t i = 0; i < SUPERBLOCK_COPIES; i++) {
        error = image_sync(&image->storage);
        if (error)
            return error;
        uint64_t offset = (uint64_t)(image->weaker_copy ^ i) * COPY_DISTANCE_BYTES;
        error = image_write(image, offset, bytes, sizeof bytes);
        if (error)
            return image_stop_writing(image, "writing the superblock", error);
    }
    image->storage.root_is_damaged = false;
    return 0;
}

static int write_copies(struct storage_segment *segment, struct buffer *bytes, uint64_t salt) {
    int error = image_segment_grow(segment, segment_bytes_for(bytes->size), 0);
    for (uint64_t copy = 0; !error && copy < MANIFEST_COPIES; copy++) {
        uint64_t offset = copy_offset(bytes->size, copy);
        checksum_seal(bytes->data, bytes->size, storage_salt_at(salt, segment->id, offset));
        error = image_segment_write(segment, offset, buffer_slice(bytes), false);
    }
    return error;
}

/* In memory only. */
static int point_superblock_at(struct superblock *superblock, const struct storage_segment *segment,
                               uint64_t copy_bytes) {
    size_t limit = superblock_address_limit(superblock->root.envelope_size > 0);
    struct buffer address = {0};
    buffer_put_varint(&address, copy_bytes);
    image_segment_encode(segment, &address);
    int error = address.size > limit ? -ENOSPC : buffer_error(&address);
    if (!error) {
        memcpy(superblock->manifest_address, address.data, address.size);
        superblock->manifest_address_size = address.size;
    }
    buffer_free(&address);
    return error;
}

int image_commit(struct storage *storage, const struct storage_root *root,
                 const struct new_manifest *manifest) {
    struct image *image = as_image(storage);
    if (!manifest)
        return switch_superblocks(image, root);

    struct storage_segment *segment = image_segment_create(storage);
    struct buffer bytes = {0};
    buffer_extend(&bytes, CHECKSUM_BYTES);
    buffer_put_varint(&bytes, storage->next_segment_id);
    buffer_put_bytes(&bytes, manifest->bytes.data, manifest->bytes.size);
    int error = segment ? buffer_error(&bytes) : -ENOMEM;
    if (!error)
        error = write_copies(segment, &bytes, storage_root_salt(root));
    if (!error && manifest->confirm)
        error = manifest->confirm(manifest->context);
    if (!error)
        error = point_superblock_at(&image->superblock, segment, bytes.size);
    if (!error)
        error = switch_superblocks(image, root);
    if (error)
        image_segment_release(segment);
    else
        replace_manifest(image, segment, bytes.size);
    buffer_free(&bytes);
    return error;
}

/* ---- Loading ---- */

static int load_copy(struct image *image, uint64_t copy, struct buffer *bytes) {
    uint64_t size = image->manifest_copy_bytes, offset = copy_offset(size, copy);
    uint64_t salt =
        storage_salt_at(storage_root_salt(&image->superblock.root), image->manifest->id, offset);
    if (!buffer_reset(bytes, size))
        return -ENOMEM;
    int error = image_segment_read(image->manifest, offset, bytes->data, size);
    if (error || checksum_is_sealed(buffer_slice(bytes), salt))
        return error;
    image->storage.needs_check = true;
    image_segment_report_damage(image->manifest, offset, "copy of the manifest");
    return -EBADMSG;
}

/* Reads both copies, so that damage to either is noticed while the other is still whole. */
static int load_whole_copy(struct image *image, struct buffer *bytes) {
    struct buffer spare = {0};
    int first = load_copy(image, 0, bytes);
    int second = is_unrelated_to_bytes(first) ? first : load_copy(image, 1, first ? bytes : &spare);
    buffer_free(&spare);
    image->storage.wants_commit |= first || second;
    return first || is_unrelated_to_bytes(second) ? second : 0;
}

static int open_manifest(struct image *image) {
    const struct superblock *superblock = &image->superblock;
    struct cursor cursor = cursor_over(
        (struct slice){superblock->manifest_address, superblock->manifest_address_size});
    image->storage.next_segment_id = INT64_MAX; /* until the manifest says */
    uint64_t size = cursor_bounded(&cursor, MANIFEST_MAX_BYTES);
    struct storage_segment *segment = image_segment_open(&image->storage, &cursor, true);
    if (!segment)
        return cursor.failed ? -EBADMSG : -ENOMEM;
    replace_manifest(image, segment, size);
    return segment->size == segment_bytes_for(size) ? 0 : -EBADMSG;
}

static int check_length(const struct image *image) {
    uint64_t needed = 0, size = image_geometry(image).size_bytes;
    for (size_t i = 0; i < extents_count(&image->loaded_extents); i++)
        needed = max_u64(needed, extent_end(extents_of(&image->loaded_extents)[i]));
    if (needed <= size)
        return 0;
    return report(&image->storage.reporter, -ENODATA,
                  "the image is cut short: it has %" PRIu64 " bytes and needs %" PRIu64
                  "; copy it again",
                  size, needed);
}

static int load_manifest(struct image *image, manifest_loader *loader, void *context) {
    struct buffer bytes = {0};
    int error = load_whole_copy(image, &bytes);
    if (!error) {
        struct cursor cursor = cursor_over(buffer_slice(&bytes));
        cursor_u64(&cursor);
        image->storage.next_segment_id = cursor_bounded(&cursor, INT64_MAX);
        error = cursor.failed
                    ? -EBADMSG
                    : loader(context, &image->superblock.root, cursor_bytes(&cursor, cursor.left));
    }
    buffer_free(&bytes);
    return error;
}

/* An image that was made in a file may since have been put on a device that is smaller. */
int image_map_space(struct image *image) {
    struct device_geometry device = image_geometry(image);
    uint64_t end = image->superblock.capacity_bytes;
    if (!device.growable)
        end = min_u64(end, device.size_bytes - device.size_bytes % PAGE_BYTES);
    struct extent bounds = {SUPERBLOCK_AREA_BYTES, end - min_u64(end, SUPERBLOCK_AREA_BYTES)};
    return space_new(image->device, bounds, &image->loaded_extents, &image->space);
}

static int load_superblock(struct image *image) {
    struct storage *storage = &image->storage;
    struct superblock_copies copies;
    int error = superblock_read(image->device, &storage->reporter, &image->superblock, &copies);
    if (error)
        return error;
    image->weaker_copy = copies.weaker;
    storage->needs_check = image->superblock.root.needs_check;
    storage->root_is_damaged = copies.damaged;
    storage->wants_commit = copies.damaged || copies.differ;
    return 0;
}

int image_load(struct storage *storage, manifest_loader *loader, void *context) {
    struct image *image = as_image(storage);
    int error = load_superblock(image);
    if (error)
        return error;
    error = open_manifest(image);
    if (!error)
        error = check_length(image);
    if (!error)
        error = load_manifest(image, loader, context);
    if (!error)
        error = check_length(image);
    if (!error)
        error = image_map_space(image);
    if (error == -EBADMSG)
        report_line(&storage->reporter, "the manifest is damaged; restore from a backup");
    buffer_free(&image->loaded_extents);
    return error == -ENODATA ? -EBADMSG : error;
}

int image_verify(struct storage *storage, uint64_t *faults) {
    struct image *image = as_image(storage);
    struct superblock superblock;
    struct superblock_copies copies;
    if (superblock_read(image->device, &storage->reporter, &superblock, &copies) != 0 ||
        copies.damaged) {
        ++*faults;
        storage->needs_check = true;
    }
    struct buffer bytes = {0};
    int error = 0;
    for (uint64_t copy = 0; copy < MANIFEST_COPIES && !is_unrelated_to_bytes(error); copy++) {
        error = load_copy(image, copy, &bytes);
        *faults += is_damage(error);
    }
    buffer_free(&bytes);
    return is_unrelated_to_bytes(error) ? error : 0;
}
