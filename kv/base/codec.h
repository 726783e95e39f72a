/* Little-endian encoding into a growing buffer, and decoding through a bounds-checked cursor.
 *
 * Failure is sticky in both, so a whole structure is written or read first and checked once. */
#ifndef SILT_CODEC_H
#define SILT_CODEC_H

#include <assert.h>
#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { CACHE_LINE_BYTES = 64 };

struct slice {
    const uint8_t *data;
    size_t size;
};

/* Start it zeroed. `failed` means that memory ran out. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* `failed` means that the bytes ran out or were malformed. Reads then return zeros. */
struct cursor {
    const uint8_t *data;
    size_t left;
    bool failed;
};

enum { VARINT_MAX_BYTES = 10 };

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit) {
    return value / unit + (value % unit != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit) {
    return divide_up(value, unit) * unit;
}

static inline uint32_t load_u32(const uint8_t *bytes) {
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return le32toh(value);
}

static inline void store_u32(uint8_t *bytes, uint32_t value) {
    value = htole32(value);
    memcpy(bytes, &value, sizeof value);
}

static inline uint64_t load_u64(const uint8_t *bytes) {
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return le64toh(value);
}

static inline void store_u64(uint8_t *bytes, uint64_t value) {
    value = htole64(value);
    memcpy(bytes, &value, sizeof value);
}

static inline struct slice slice_of_text(const char *text) {
    return (struct slice){(const uint8_t *)text, strlen(text)};
}

static inline bool slice_is_zero(struct slice bytes) {
    return bytes.size == 0 ||
           (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.size - 1) == 0);
}

static inline bool slice_equal(struct slice a, struct slice b) {
    assert(a.data || a.size == 0);
    assert(b.data || b.size == 0);
    return a.size == b.size && (a.size == 0 || (a.data[a.size - 1] == b.data[a.size - 1] &&
                                                memcmp(a.data, b.data, a.size) == 0));
}

int slice_compare(struct slice a, struct slice b);

/* The slow path of buffer_reserve. */
bool buffer_grow(struct buffer *buffer, size_t size);

/* Makes room for `size` more bytes without using them. Afterwards `data` is not null. */
static inline bool buffer_reserve(struct buffer *buffer, size_t size) {
    return (!buffer->failed && buffer->data && size <= buffer->capacity - buffer->size) ||
           buffer_grow(buffer, size);
}

/* Appends `size` unset bytes and returns them, or null. */
static inline void *buffer_extend(struct buffer *buffer, size_t size) {
    if (!buffer_reserve(buffer, size))
        return NULL;
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

/* Empties the buffer, forgets any failure, and extends it. */
void *buffer_reset(struct buffer *buffer, size_t size);

/* 0 or -ENOMEM. */
int buffer_error(const struct buffer *buffer);
void buffer_free(struct buffer *buffer);

static inline void buffer_put_bytes(struct buffer *buffer, const void *data, size_t size) {
    void *place = buffer_extend(buffer, size);
    if (place && size)
        memcpy(place, data, size);
}

static inline void buffer_put_varint(struct buffer *buffer, uint64_t value) {
    if (!buffer_reserve(buffer, VARINT_MAX_BYTES))
        return;
    uint8_t *out = buffer->data + buffer->size;
    for (; value >= 0x80; value >>= 7)
        *out++ = (uint8_t)(value | 0x80);
    *out++ = (uint8_t)value;
    buffer->size = (size_t)(out - buffer->data);
}
void buffer_put_u8(struct buffer *buffer, uint8_t value);
void buffer_put_u32(struct buffer *buffer, uint32_t value);
void buffer_put_u64(struct buffer *buffer, uint64_t value);
void buffer_put_signed(struct buffer *buffer, int64_t value);
void buffer_put_string(struct buffer *buffer, struct slice string);

static inline struct slice buffer_slice(const struct buffer *buffer) {
    return (struct slice){buffer->data, buffer->size};
}

static inline struct cursor cursor_over(struct slice bytes) {
    assert(bytes.data || bytes.size == 0);
    return (struct cursor){bytes.data, bytes.size, false};
}

/* Fails the cursor unless `condition` holds, and returns whether it is still good. */
static inline bool cursor_require(struct cursor *cursor, bool condition) {
    if (!condition) {
        cursor->failed = true;
        cursor->left = 0;
    }
    return !cursor->failed;
}

static inline struct slice cursor_bytes(struct cursor *cursor, uint64_t size) {
    struct slice bytes = {cursor->data, 0};
    if (size > 0 && cursor_require(cursor, size <= cursor->left)) {
        bytes.size = size;
        cursor->data += size;
        cursor->left -= size;
    }
    return bytes;
}

static inline uint8_t cursor_u8(struct cursor *cursor) {
    struct slice byte = cursor_bytes(cursor, 1);
    return byte.size ? byte.data[0] : 0;
}

static inline uint64_t cursor_varint(struct cursor *cursor) {
    if (cursor->left > 0 && cursor->data[0] < 0x80) {
        cursor->left--;
        return *cursor->data++;
    }
    uint64_t value = 0;
    for (size_t i = 0; i < cursor->left && i < VARINT_MAX_BYTES; i++) {
        uint8_t byte = cursor->data[i];
        value |= (uint64_t)(byte & 0x7f) << 7 * i;
        if (byte < 0x80) {
            cursor->data += i + 1;
            cursor->left -= i + 1;
            return value;
        }
    }
    cursor_require(cursor, false);
    return 0;
}

/* The same, for a number whose length the processor cannot foresee. It takes no branch on that. */
static inline uint64_t cursor_erratic_varint(struct cursor *cursor) {
    uint64_t word = cursor->left >= sizeof word ? load_u64(cursor->data) : UINT64_MAX;
    uint64_t ends = ~word & 0x8080808080808080U;
    if (!ends)
        return cursor_varint(cursor);
    size_t size = (size_t)__builtin_ctzll(ends) / 8 + 1;
    cursor->data += size;
    cursor->left -= size;
    word &= ends ^ (ends - 1);
    word = (word & 0x007f007f007f007fU) | (word & 0x7f007f007f007f00U) >> 1;
    word = (word & 0x00003fff00003fffU) | (word & 0x3fff00003fff0000U) >> 2;
    return (word & 0x000000000fffffffU) | (word & 0x0fffffff00000000U) >> 4;
}

/* A varint that may not exceed `limit`. */
static inline uint64_t cursor_bounded(struct cursor *cursor, uint64_t limit) {
    uint64_t value = cursor_varint(cursor);
    return cursor_require(cursor, value <= limit) ? value : 0;
}

void cursor_copy(struct cursor *cursor, void *data, size_t size);
uint32_t cursor_u32(struct cursor *cursor);
uint64_t cursor_u64(struct cursor *cursor);
int64_t cursor_signed(struct cursor *cursor);
struct slice cursor_string(struct cursor *cursor, size_t size_max);

/* Whether everything was read, and nothing failed. */
static inline bool cursor_finished(const struct cursor *cursor) {
    return !cursor->failed && cursor->left == 0;
}

#endif
