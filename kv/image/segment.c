/* Mapping a segment's offsets to the device's. */
#include "kv/image/segment.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "kv/base/report.h"

struct piece {
    uint64_t start; /* within the segment */
    struct extent extent;
};

struct segment {
    struct image *image;
    uint64_t id;
    _Atomic uint32_t references;

    /* It owns the pages that hold this many bytes. After a shrink the pieces cover more. */
    _Atomic uint64_t size;
    struct buffer pieces;
    bool may_be_sparse;
    bool unreadable;
};

static struct piece *pieces_of(const struct segment *segment) {
    return (struct piece *)(void *)segment->pieces.data;
}

static size_t piece_count(const struct segment *segment) {
    return segment->pieces.size / sizeof(struct piece);
}

static uint64_t owned_bytes(const struct segment *segment) {
    return round_up(segment->size, PAGE_BYTES);
}

/* The place on the device of `offset` and as much as follows it there, up to `end`. */
static struct extent locate(const struct segment *segment, uint64_t offset, uint64_t end) {
    const struct piece *pieces = pieces_of(segment);
    size_t low = 0, high = piece_count(segment);
    assert(high > 0);
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (pieces[middle].start <= offset)
            low = middle;
        else
            high = middle;
    }
    uint64_t within = offset - pieces[low].start;
    return (struct extent){pieces[low].extent.offset + within,
                           min_u64(pieces[low].extent.size - within, end - offset)};
}

static void add_piece(struct segment *segment, struct extent extent) {
    size_t count = piece_count(segment);
    struct piece *last = count ? &pieces_of(segment)[count - 1] : NULL;
    if (last && extent_end(last->extent) == extent.offset) {
        last->extent.size += extent.size;
        return;
    }
    struct piece piece = {last ? last->start + last->extent.size : 0, extent};
    buffer_put_bytes(&segment->pieces, &piece, sizeof piece);
}

static struct segment *segment_with_id(struct image *image, uint64_t id) {
    struct segment *segment = malloc(sizeof *segment);
    if (segment)
        *segment = (struct segment){.image = image, .id = id, .references = 1};
    return segment;
}

struct segment *segment_new(struct image *image) {
    return segment_with_id(image, image->next_segment_id++);
}

struct segment *segment_retain(struct segment *segment) {
    segment->references++;
    return segment;
}

void segment_release(struct segment *segment) {
    if (!segment || --segment->references > 0)
        return;
    if (segment->image->space)
        segment_shrink(segment, 0);
    buffer_free(&segment->pieces);
    free(segment);
}

uint64_t segment_id(const struct segment *segment) {
    return segment->id;
}

uint64_t segment_size(const struct segment *segment) {
    return segment->size;
}

struct image *segment_image(const struct segment *segment) {
    return segment->image;
}

int segment_grow(struct segment *segment, uint64_t size, uint64_t reserve_bytes) {
    struct space *space = segment->image->space;
    struct buffer list = {0};
    uint64_t missing = round_up(size, PAGE_BYTES) - owned_bytes(segment);
    int error = missing ? space_allocate(space, missing, reserve_bytes, &list) : 0;
    size_t count = error ? 0 : extents_count(&list);
    if (!error && !buffer_reserve(&segment->pieces, count * sizeof(struct piece)))
        error = -ENOMEM;
    for (size_t i = 0; i < count; i++) {
        if (error)
            space_release(space, extents_of(&list)[i]);
        else
            add_piece(segment, extents_of(&list)[i]);
    }
    if (!error)
        segment->size = size;
    buffer_free(&list);
    return error;
}

int segment_append(struct segment *segment, struct slice bytes) {
    uint64_t offset = segment->size;
    int error = segment_grow(segment, offset + bytes.size, 0);
    return error ? error : segment_write(segment, offset, bytes);
}

void segment_shrink(struct segment *segment, uint64_t size) {
    assert(size <= segment->size);
    uint64_t end = owned_bytes(segment);
    segment->size = size;
    for (uint64_t offset = owned_bytes(segment); offset < end;) {
        struct extent extent = locate(segment, offset, end);
        (segment->may_be_sparse ? space_release_sparse : space_release)(segment->image->space,
                                                                        extent);
        offset += extent.size;
    }
    segment->may_be_sparse = false;
}

bool segment_is_unreadable(const struct segment *segment) {
    return segment->unreadable;
}

void segment_mark_unreadable(struct segment *segment) {
    segment->unreadable = true;
}

void segment_mark_sparse(struct segment *segment) {
    segment->may_be_sparse = true;
}

void segment_discard(const struct segment *segment, uint64_t offset, uint64_t end) {
    struct device *device = segment->image->device;
    end -= end % PAGE_BYTES;
    for (offset = round_up(offset, PAGE_BYTES); offset < end;) {
        struct extent extent = locate(segment, offset, end);
        device->ops->discard(device, extent.offset, extent.size);
        offset += extent.size;
    }
}

static int check_range(const struct segment *segment, uint64_t offset, uint64_t size) {
    uint64_t limit = segment->size;
    if (offset <= limit && size <= limit - offset)
        return 0;
    segment->image->needs_check = true;
    return report(&segment->image->reporter, -EBADMSG,
                  "a damaged reference points past the end of segment %" PRIu64, segment->id);
}

int segment_read(const struct segment *segment, uint64_t offset, void *data, size_t size) {
    int error = check_range(segment, offset, size);
    for (size_t done = 0; !error && done < size;) {
        struct extent extent = locate(segment, offset + done, offset + size);
        error = image_read(segment->image, extent.offset, (uint8_t *)data + done, extent.size);
        done += extent.size;
    }
    return error;
}

void segment_announce(const struct segment *segment, uint64_t offset, uint64_t size) {
    struct device *device = segment->image->device;
    for (uint64_t end = min_u64(offset + size, segment->size); offset < end;) {
        struct extent extent = locate(segment, offset, end);
        device->ops->announce(device, extent.offset, extent.size);
        offset += extent.size;
    }
}

int segment_load(const struct segment *segment, uint64_t offset, uint64_t size,
                 struct buffer *out) {
    int error = check_range(segment, offset, size);
    if (error)
        return error;
    return buffer_reset(out, size) ? segment_read(segment, offset, out->data, size) : -ENOMEM;
}

int segment_write(const struct segment *segment, uint64_t offset, struct slice bytes) {
    assert(offset + bytes.size <= segment->size);
    int error = 0;
    for (size_t done = 0; !error && done < bytes.size;) {
        struct extent extent = locate(segment, offset + done, offset + bytes.size);
        error = image_write(segment->image, extent.offset, bytes.data + done, extent.size);
        done += extent.size;
    }
    return error;
}

int segment_write_tail(const struct segment *segment, uint64_t offset, struct slice bytes) {
    struct extent room = locate(segment, offset, segment->size);
    if (bytes.size > room.size)
        return segment_write(segment, offset, bytes);
    return image_append(segment->image, room.offset, bytes.data, bytes.size, extent_end(room));
}

uint64_t segment_salt(const struct segment *segment, uint64_t offset) {
    return hash_pair(segment->image->salt + segment->id, offset);
}

void segment_report_damage(const struct segment *segment, uint64_t offset, const char *what) {
    uint64_t place = offset < segment->size ? locate(segment, offset, offset + 1).offset : 0;
    segment->image->needs_check = true;
    report_line(&segment->image->reporter,
                "damaged %s at offset %" PRIu64 " (segment %" PRIu64 ", byte %" PRIu64 ")", what,
                place, segment->id, offset);
}

uint64_t segment_device_start(const struct segment *segment) {
    return segment->size ? locate(segment, 0, 1).offset : 0;
}

uint64_t segment_device_end(const struct segment *segment) {
    uint64_t end = 0;
    for (uint64_t offset = 0; offset < owned_bytes(segment);) {
        struct extent extent = locate(segment, offset, owned_bytes(segment));
        end = max_u64(end, extent_end(extent));
        offset += extent.size;
    }
    return end;
}

void segment_encode(const struct segment *segment, struct buffer *out) {
    buffer_put_varint(out, segment->id);
    buffer_put_varint(out, segment->size);
    for (uint64_t offset = 0; offset < owned_bytes(segment);) {
        struct extent extent = locate(segment, offset, owned_bytes(segment));
        buffer_put_varint(out, extent.offset / PAGE_BYTES);
        buffer_put_varint(out, extent.size / PAGE_BYTES);
        offset += extent.size;
    }
}

struct segment *segment_decode(struct image *image, struct cursor *cursor, struct buffer *used) {
    uint64_t capacity = image->superblock.capacity_bytes;
    struct segment *segment = segment_with_id(image, cursor_varint(cursor));
    if (!segment)
        return NULL;
    cursor_require(cursor, segment->id < image->next_segment_id);
    segment->size = cursor_bounded(cursor, capacity);
    for (uint64_t left = owned_bytes(segment); left > 0 && !cursor->failed;) {
        struct extent extent = {.offset =
                                    cursor_bounded(cursor, capacity / PAGE_BYTES) * PAGE_BYTES};
        extent.size = cursor_bounded(cursor, left / PAGE_BYTES) * PAGE_BYTES;
        cursor_require(cursor, extent.size > 0);
        add_piece(segment, extent);
        buffer_put_bytes(used, &extent, sizeof extent);
        left -= extent.size;
    }
    if (!cursor->failed && !segment->pieces.failed)
        return segment;
    segment_release(segment);
    return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
}
