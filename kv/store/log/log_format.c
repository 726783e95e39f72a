/* The encoding of frames and witnesses. */
#include "kv/store/log/log_format.h"

enum { ENDS_BATCH = 1, IS_TOMBSTONE = 2, FLAG_BITS = 2 };

void frame_encode(struct frame *frame, const struct segment *segment, struct buffer *out) {
    size_t start = out->size;
    buffer_extend(out, frame_header_bytes(segment));
    buffer_put_varint(out, frame->record.key.position.group);
    record_encode(&frame->record, out);
    if (out->failed)
        return;
    frame->size = (uint32_t)(out->size - start);
    store_u32(out->data + start + segment_seal_bytes(segment),
              frame->size << 1 | frame->ends_batch);
}

void frame_seal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset) {
    segment_seal(segment, offset, (struct structure){bytes, size, FRAME_FIELDS_BYTES});
}

uint32_t frame_claimed_size(struct slice header) {
    return load_u32(header.data + header.size - FRAME_FIELDS_BYTES) >> 1;
}

bool frame_unseal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset) {
    if (segment_unseal(segment, offset, (struct structure){bytes, size, FRAME_FIELDS_BYTES}))
        return true;
    memset(bytes, 0, size);
    return false;
}

bool frame_decode(struct slice bytes, const struct segment *segment, struct frame *frame) {
    struct cursor cursor = cursor_over(bytes);
    cursor_bytes(&cursor, segment_seal_bytes(segment));
    uint32_t word = cursor_u32(&cursor);
    frame->size = word >> 1;
    frame->ends_batch = word & 1;
    frame->record.key.position = (struct position){.group = cursor_varint(&cursor)};
    record_decode(&cursor, &frame->record);
    return cursor_finished(&cursor) && frame->size == bytes.size;
}

void witness_line_encode(const struct frame *frame, struct buffer *out) {
    uint64_t flags = (frame->ends_batch ? ENDS_BATCH : 0U) |
                     (frame->record.kind == RECORD_TOMBSTONE ? IS_TOMBSTONE : 0U);
    buffer_put_varint(out, (uint64_t)frame->size << FLAG_BITS | flags);
    buffer_put_varint(out, frame->record.key.position.group);
    buffer_put_string(out, frame->record.key.name);
}

void witness_line_decode(struct cursor *cursor, struct frame *frame) {
    uint64_t head = cursor_bounded(cursor, (uint64_t)(FRAME_MAX_BYTES + 1) << FLAG_BITS);
    *frame = (struct frame){.size = (uint32_t)(head >> FLAG_BITS), .ends_batch = head & ENDS_BATCH};
    frame->record.kind = head & IS_TOMBSTONE ? RECORD_TOMBSTONE : RECORD_LOST;
    frame->record.key.position.group = cursor_varint(cursor);
    frame->record.key.name = cursor_string(cursor, SILT_NAME_MAX);
    cursor_require(cursor, frame->size > CHECKSUM_BYTES + FRAME_FIELDS_BYTES);
}

void witness_encode(struct slice lines, uint32_t first_frame, const struct segment *segment,
                    uint64_t offset, struct buffer *out) {
    size_t start = out->size, size = witness_header_bytes(segment) + lines.size;
    buffer_extend(out, segment_renewable_seal_bytes(segment));
    buffer_put_u32(out, (uint32_t)size);
    buffer_put_u32(out, first_frame);
    buffer_put_bytes(out, lines.data, lines.size);
    if (!out->failed)
        segment_seal_renewably(segment, offset,
                               (struct structure){out->data + start, size, WITNESS_FIELDS_BYTES});
}

uint32_t witness_claimed_size(struct slice header) {
    return load_u32(header.data + header.size - WITNESS_FIELDS_BYTES);
}

bool witness_unseal(uint8_t *bytes, size_t size, const struct segment *segment, uint64_t offset) {
    return segment_unseal_renewable(segment, offset,
                                    (struct structure){bytes, size, WITNESS_FIELDS_BYTES});
}

bool witness_decode(uint8_t *bytes, size_t size, uint32_t first_frame,
                    const struct segment *segment, uint64_t offset, struct slice *lines) {
    struct cursor cursor = cursor_over((struct slice){bytes, size});
    cursor_bytes(&cursor, witness_header_bytes(segment) - sizeof first_frame);
    bool follows_on = cursor_u32(&cursor) == first_frame;
    *lines = cursor_bytes(&cursor, cursor.left);
    return follows_on && lines->size > 0 && witness_unseal(bytes, size, segment, offset);
}
