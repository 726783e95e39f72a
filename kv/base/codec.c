/* The parts of the buffer and the cursor that are not worth inlining. */
#include "kv/base/codec.h"

#include <errno.h>
#include <stdlib.h>

enum { BUFFER_MIN_BYTES = 256 };

int slice_compare(struct slice a, struct slice b) {
    size_t common = min_u64(a.size, b.size);
    int order = common ? memcmp(a.data, b.data, common) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

bool buffer_grow(struct buffer *buffer, size_t size) {
    if (buffer->failed)
        return false;
    size_t capacity = max_u64(max_u64(buffer->size + size, buffer->capacity * 2), BUFFER_MIN_BYTES);
    uint8_t *data = size < SIZE_MAX / 4 ? realloc(buffer->data, capacity) : NULL;
    if (!data) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void *buffer_reset(struct buffer *buffer, size_t size) {
    buffer->size = 0;
    buffer->failed = false;
    return buffer_extend(buffer, size);
}

int buffer_error(const struct buffer *buffer) {
    return buffer->failed ? -ENOMEM : 0;
}

void buffer_free(struct buffer *buffer) {
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_put_u8(struct buffer *buffer, uint8_t value) {
    buffer_put_bytes(buffer, &value, sizeof value);
}

void buffer_put_u32(struct buffer *buffer, uint32_t value) {
    value = htole32(value);
    buffer_put_bytes(buffer, &value, sizeof value);
}

void buffer_put_u64(struct buffer *buffer, uint64_t value) {
    value = htole64(value);
    buffer_put_bytes(buffer, &value, sizeof value);
}

void buffer_put_signed(struct buffer *buffer, int64_t value) {
    uint64_t doubled = (uint64_t)value << 1;
    buffer_put_varint(buffer, value < 0 ? ~doubled : doubled);
}

void buffer_put_string(struct buffer *buffer, struct slice string) {
    buffer_put_varint(buffer, string.size);
    buffer_put_bytes(buffer, string.data, string.size);
}

void cursor_copy(struct cursor *cursor, void *data, size_t size) {
    struct slice bytes = cursor_bytes(cursor, size);
    if (bytes.size)
        memcpy(data, bytes.data, size);
    else
        memset(data, 0, size);
}

uint32_t cursor_u32(struct cursor *cursor) {
    struct slice bytes = cursor_bytes(cursor, sizeof(uint32_t));
    return bytes.size ? load_u32(bytes.data) : 0;
}

uint64_t cursor_u64(struct cursor *cursor) {
    struct slice bytes = cursor_bytes(cursor, sizeof(uint64_t));
    return bytes.size ? load_u64(bytes.data) : 0;
}

int64_t cursor_signed(struct cursor *cursor) {
    uint64_t value = cursor_varint(cursor);
    return (int64_t)(value & 1 ? ~(value >> 1) : value >> 1);
}

struct slice cursor_string(struct cursor *cursor, size_t size_max) {
    return cursor_bytes(cursor, cursor_bounded(cursor, size_max));
}
