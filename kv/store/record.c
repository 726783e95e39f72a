/* The record's encoding. */
#include "kv/store/record.h"

#include "kv/silt.h"

void position_encode(struct position position, struct buffer *out) {
    buffer_put_varint(out, position.group);
    buffer_put_u64(out, position.hash);
}

struct position position_decode(struct cursor *cursor) {
    uint64_t group = cursor_varint(cursor);
    return (struct position){group, cursor_u64(cursor)};
}

void record_encode(const struct record *record, struct buffer *out) {
    buffer_put_varint(out, record->key.name.size << RECORD_KIND_BITS | record->kind);
    buffer_put_bytes(out, record->key.name.data, record->key.name.size);
    buffer_put_varint(out, record->sequence);
    if (record_kind_has_value(record->kind))
        buffer_put_string(out, record->value);
}
