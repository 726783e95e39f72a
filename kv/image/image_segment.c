/* Laying a segment over page-aligned extents, and mapping its offsets to the device's. */
#include <inttypes.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/image/image_private.h"

struct piece {
    uint64_t start; /* within the segment */
    struct extent extent;
};

/* It owns the pages that hold its size. Once it has been cut, the pieces cover more. */
struct image_segment {
    struct storage_segment segment;
    struct buffer pieces;
    bool may_be_sparse; /* in what the next cut frees */
    bool is_loaded_log;
};

static struct image_segment *own_part(const struct storage_segment *segment) {
    return (struct image_segment *)segment;
}

static struct piece *pieces_of(const struct storage_segment *segment) {
    return (struct piece *)(void *)own_part(segment)->pieces.data;
}

static size_t piece_count(const struct storage_segment *segment) {
    return own_part(segment)->pieces.size / sizeof(struct piece);
}

static uint64_t owned_bytes(const struct storage_segment *segment) {
    return round_up(segment->size, PAGE_BYTES);
}

/* The place on the device of `offset` and as much as follows it there, up to `end`. */
static struct extent locate(const struct storage_segment *segment, uint64_t offset, uint64_t end) {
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

static void add_piece(struct storage_segment *segment, struct extent extent) {
    size_t count = piece_count(segment);
    struct piece *last = count ? &pieces_of(segment)[count - 1] : NULL;
    if (last && extent_end(last->extent) == extent.offset) {
        last->extent.size += extent.size;
        return;
    }
    struct piece piece = {last ? last->start + last->extent.size : 0, extent};
    buffer_put_bytes(&own_part(segment)->pieces, &piece, sizeof piece);
}

static struct storage_segment *segment_with_id(struct storage *storage, uint64_t id) {
    struct image_segment *made = malloc(sizeof *made);
    if (made)
        *made = (struct image_segment){.segment = {.storage = storage, .id = id}};
    return (struct storage_segment *)made;
}

struct storage_segment *image_segment_create(struct storage *storage) {
    return segment_with_id(storage, storage->next_segment_id++);
}

void image_segment_release(struct storage_segment *segment) {
    if (!segment)
        return;
    if (as_image(segment->storage)->space)
        image_segment_finish(segment, 0);
    buffer_free(&own_part(segment)->pieces);
    free(segment);
}

int image_segment_grow(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes) {
    struct space *space = as_image(segment->storage)->space;
    struct buffer list = {0};
    uint64_t missing = round_up(size, PAGE_BYTES) - owned_bytes(segment);
    int error = missing ? space_allocate(space, missing, reserve_bytes, &list) : 0;
    size_t count = error ? 0 : extents_count(&list);
    if (!error && !buffer_reserve(&own_part(segment)->pieces, count * sizeof(struct piece)))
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

int image_segment_append(struct storage_segment *segment, struct slice bytes) {
    uint64_t offset = segment->size;
    int error = image_segment_grow(segment, offset + bytes.size, 0);
    return error ? error : image_segment_write(segment, offset, bytes, false);
}

int image_segment_finish(struct storage_segment *segment, uint64_t size) {
    struct space *space = as_image(segment->storage)->space;
    uint64_t end = owned_bytes(segment);
    segment->size = size;
    for (uint64_t offset = owned_bytes(segment); offset < end;) {
        struct extent extent = locate(segment, offset, end);
        (own_part(segment)->may_be_sparse ? space_release_sparse : space_release)(space, extent);
        offset += extent.size;
    }
    own_part(segment)->may_be_sparse = false;
    return 0;
}

int image_segment_write(struct storage_segment *segment, uint64_t offset, struct slice bytes,
                        bool is_streaming) {
    struct image *image = as_image(segment->storage);
    if (is_streaming) {
        struct extent room = locate(segment, offset, segment->size);
        if (bytes.size <= room.size)
            return image_append(image, room.offset, bytes.data, bytes.size, extent_end(room));
    }
    int error = 0;
    for (size_t done = 0; !error && done < bytes.size;) {
        struct extent extent = locate(segment, offset + done, offset + bytes.size);
        error = image_write(image, extent.offset, bytes.data + done, extent.size);
        done += extent.size;
    }
    return error;
}

int image_segment_read(const struct storage_segment *segment, uint64_t offset, void *data,
                       size_t size) {
    struct image *image = as_image(segment->storage);
    int error = 0;
    for (size_t done = 0; !error && done < size;) {
        struct extent extent = locate(segment, offset + done, offset + size);
        uint8_t *to = (uint8_t *)data + done;
        error = own_part(segment)->is_loaded_log
                    ? image_read_log(image, segment->id, extent.offset, to, extent.size)
                    : image_read(image, extent.offset, to, extent.size);
        done += extent.size;
    }
    return error;
}

int image_segment_keep(const struct storage_segment *segment, uint64_t offset, uint64_t size) {
    struct device *device = as_image(segment->storage)->device;
    int error = 0;
    for (uint64_t end = offset + size; !error && offset < end;) {
        struct extent extent = locate(segment, offset, end);
        error = device->distant->keep(device, extent.offset, extent.size);
        offset += extent.size;
    }
    return error;
}

/* ---- Advice ---- */

typedef void device_hint(struct device *device, uint64_t offset, uint64_t size);

static void give_hint(const struct storage_segment *segment, uint64_t offset, uint64_t end,
                      device_hint *hint) {
    while (offset < end) {
        struct extent extent = locate(segment, offset, end);
        hint(as_image(segment->storage)->device, extent.offset, extent.size);
        offset += extent.size;
    }
}

/* The host then has no metadata to commit when these places are written and synced. It goes a page
 * at a time, or the host would cache them in one large folio that every append then walks. */
static void zero_pages(const struct storage_segment *segment, uint64_t offset, uint64_t end) {
    static const uint8_t zeros[PAGE_BYTES];
    struct image *image = as_image(segment->storage);
    while (offset < end &&
           image_write(image, locate(segment, offset, end).offset, zeros, PAGE_BYTES) == 0)
        offset += PAGE_BYTES;
}

/* A segment whose pages are discarded keeps its place. */
void image_segment_advise(const struct storage_segment *segment, uint64_t offset, uint64_t size,
                          enum storage_advice advice) {
    uint64_t end = offset + size;
    const struct device_ops *ops = as_image(segment->storage)->device->ops;
    if (advice == ADVICE_WILL_READ)
        give_hint(segment, offset, end, ops->announce);
    else if (advice == ADVICE_WILL_STREAM)
        give_hint(segment, offset, end, ops->stream);
    else if (advice == ADVICE_WILL_NOT_READ)
        give_hint(segment, offset, end, ops->dismiss);
    else if (advice == ADVICE_WILL_SYNC_OFTEN)
        zero_pages(segment, round_up(offset, PAGE_BYTES), end - end % PAGE_BYTES);
    else if (image_geometry(as_image(segment->storage)).growable)
        give_hint(segment, round_up(offset, PAGE_BYTES), end - end % PAGE_BYTES, ops->discard);
}

/* ---- Its place on the device ---- */

/* Only the start of what is damaged is known, so this covers the largest value. */
static void forget_copies(const struct storage_segment *segment, uint64_t offset) {
    struct device *device = as_image(segment->storage)->device;
    for (uint64_t end = min_u64(offset + SILT_VALUE_MAX, segment->size); offset < end;) {
        struct extent extent = locate(segment, offset, end);
        device->distant->forget(device, extent.offset, extent.size);
        offset += extent.size;
    }
}

void image_segment_report_damage(const struct storage_segment *segment, uint64_t offset,
                                 const char *what) {
    if (as_image(segment->storage)->device->distant)
        forget_copies(segment, offset);
    uint64_t place = offset < segment->size ? locate(segment, offset, offset + 1).offset : 0;
    report_line(&segment->storage->reporter,
                "damaged %s at offset %" PRIu64 " (segment %" PRIu64 ", byte %" PRIu64 ")", what,
                place, segment->id, offset);
}

uint64_t image_segment_start(const struct storage_segment *segment) {
    return segment->size ? locate(segment, 0, 1).offset : 0;
}

bool image_segment_reaches_past(const struct storage_segment *segment, uint64_t end) {
    for (uint64_t offset = 0; offset < owned_bytes(segment);) {
        struct extent extent = locate(segment, offset, owned_bytes(segment));
        if (extent_end(extent) > end)
            return true;
        offset += extent.size;
    }
    return false;
}

void image_segment_encode(const struct storage_segment *segment, struct buffer *out) {
    buffer_put_varint(out, segment->id);
    buffer_put_varint(out, segment->size);
    for (uint64_t offset = 0; offset < owned_bytes(segment);) {
        struct extent extent = locate(segment, offset, owned_bytes(segment));
        buffer_put_varint(out, extent.offset / PAGE_BYTES);
        buffer_put_varint(out, extent.size / PAGE_BYTES);
        offset += extent.size;
    }
}

struct storage_segment *image_segment_open(struct storage *storage, struct cursor *cursor,
                                           bool may_be_sparse) {
    struct image *image = as_image(storage);
    uint64_t capacity = image->superblock.capacity_bytes;
    struct storage_segment *segment = segment_with_id(storage, cursor_varint(cursor));
    if (!segment)
        return NULL;
    cursor_require(cursor, segment->id < storage->next_segment_id);
    segment->size = cursor_bounded(cursor, capacity);
    own_part(segment)->may_be_sparse = may_be_sparse;
    own_part(segment)->is_loaded_log = may_be_sparse && image->manifest; /* which comes first */
    for (uint64_t left = owned_bytes(segment); left > 0 && !cursor->failed;) {
        struct extent extent = {.offset =
                                    cursor_bounded(cursor, capacity / PAGE_BYTES) * PAGE_BYTES};
        extent.size = cursor_bounded(cursor, left / PAGE_BYTES) * PAGE_BYTES;
        cursor_require(cursor, extent.size > 0);
        add_piece(segment, extent);
        buffer_put_bytes(&image->loaded_extents, &extent, sizeof extent);
        left -= extent.size;
    }
    if (!cursor->failed && !own_part(segment)->pieces.failed)
        return segment;
    image_segment_release(segment);
    return NULL;
}
