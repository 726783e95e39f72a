/* The encoding of frames and witnesses. */
#include "kv/store/log/log_format.h"

enum { ENDS_BATCH = 1, IS_TOMBSTONE = 2, FLAG_BITS = 2 };

void frame_encode(struct frame *frame, const struct segment *segment, uint64_t offset,
                  struct buffer *out) {
    size_t start = out->size;
    buffer_extend(out, FRAME_HEADER_BYTES);
    buffer_put_varint(out, frame->record.key.position.group);
    record_encode(&frame->record, out);
    if (out->failed)
        return;
    frame->size = (uint32_t)(out->size - start);
    store_u32(out->data + start + CHECKSUM_BYTES, frame->size << 1 | frame->ends_batch);
    checksum_seal(out->data + start, frame->size, segment_salt(segment, offset));
}

static uint32_t word_after_checksum(struct cursor *cursor) {
    cursor_u64(cursor);
    return cursor_u32(cursor);
}

uint32_t frame_claimed_size(struct slice header) {
    struct cursor cursor = cursor_over(header);
    return word_after_checksum(&cursor) >> 1;
}

bool frame_decode(struct slice bytes, const struct segment *segment, uint64_t offset,
                  struct frame *frame) {
    if (!checksum_is_sealed(bytes, segment_salt(segment, offset)))
        return false;
    struct cursor cursor = cursor_over(bytes);
    uint32_t word = word_after_checksum(&cursor);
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
    cursor_require(cursor, frame->size > FRAME_HEADER_BYTES);
}

void witness_encode(struct slice lines, uint32_t first_frame, const struct segment *segment,
                    uint64_t offset, struct buffer *out) {
    size_t start = out->size, size = WITNESS_HEADER_BYTES + lines.size;
    buffer_put_u64(out, 0);
    buffer_put_u32(out, (uint32_t)size);
    buffer_put_u32(out, first_frame);
    buffer_put_bytes(out, lines.data, lines.size);
    if (!out->failed)
        checksum_seal(out->data + start, size, segment_salt(segment, offset));
}

uint32_t witness_claimed_size(struct slice header) {
    struct cursor cursor = cursor_over(header);
    return word_after_checksum(&cursor);
}

bool witness_decode(struct slice bytes, uint32_t first_frame, const struct segment *segment,
                    uint64_t offset, struct slice *lines) {
    struct cursor cursor = cursor_over(bytes);
    word_after_checksum(&cursor);
    bool follows_on = cursor_u32(&cursor) == first_frame;
    *lines = cursor_bytes(&cursor, cursor.left);
    return follows_on && lines->size > 0 &&
           checksum_is_sealed(bytes, segment_salt(segment, offset));
}
