/* The record's encoding. */
#include "kv/store/record.h"

#include "kv/silt.h"

enum { KIND_BITS = 2, KIND_MASK = (1 << KIND_BITS) - 1 };

static bool has_value(enum record_kind kind) {
    return kind == RECORD_VALUE || kind == RECORD_POINTER;
}

void position_encode(struct position position, struct buffer *out) {
    buffer_put_varint(out, position.group);
    buffer_put_u64(out, position.hash);
}

struct position position_decode(struct cursor *cursor) {
    uint64_t group = cursor_varint(cursor);
    return (struct position){group, cursor_u64(cursor)};
}

void record_encode(const struct record *record, struct buffer *out) {
    buffer_put_varint(out, record->key.name.size << KIND_BITS | record->kind);
    buffer_put_bytes(out, record->key.name.data, record->key.name.size);
    buffer_put_varint(out, record->sequence);
    if (has_value(record->kind))
        buffer_put_string(out, record->value);
}

void record_decode(struct cursor *cursor, struct record *record) {
    uint64_t head = cursor_bounded(cursor, SILT_NAME_MAX << KIND_BITS | KIND_MASK);
    record->kind = (enum record_kind)(head & KIND_MASK);
    record->key.name = cursor_bytes(cursor, head >> KIND_BITS);
    record->sequence = cursor_varint(cursor);
    record->value =
        cursor_bytes(cursor, has_value(record->kind) ? cursor_bounded(cursor, SILT_VALUE_MAX) : 0);
}
