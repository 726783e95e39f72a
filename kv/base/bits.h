/* Bit strings, least significant bit first, and arrays of fixed-width numbers packed into them. */
#ifndef SILT_BITS_H
#define SILT_BITS_H

#include "kv/base/codec.h"

enum { BITS_PEEK_WIDTH = 56 };

/* Start it zeroed. */
struct bit_writer {
    struct buffer bytes;
    uint64_t size_bits;
};

struct packed_array {
    struct slice bits;
    uint32_t width;
};

/* The number of bits needed to write `value`. */
static inline uint32_t bits_width(uint64_t value) {
    return value ? 64 - (uint32_t)__builtin_clzll(value) : 0;
}

static inline uint64_t bits_mask(uint32_t width) {
    return width < 64 ? ((uint64_t)1 << width) - 1 : UINT64_MAX;
}

/* At least BITS_PEEK_WIDTH bits from `position` on. Past the end they are zero. */
static inline uint64_t bits_peek(struct slice bits, uint64_t position) {
    uint64_t offset = position / 8;
    if (offset + 8 <= bits.size)
        return load_u64(bits.data + offset) >> position % 8;
    uint8_t padded[8] = {0};
    if (offset < bits.size)
        memcpy(padded, bits.data + offset, bits.size - offset);
    return load_u64(padded) >> position % 8;
}

static inline uint64_t packed_get(const struct packed_array *array, uint64_t index) {
    uint64_t position = index * array->width;
    uint64_t value = bits_peek(array->bits, position);
    if (array->width > BITS_PEEK_WIDTH)
        value |= bits_peek(array->bits, position + 32) << 32;
    return value & bits_mask(array->width);
}

static inline void packed_prefetch(const struct packed_array *array, uint64_t index) {
    __builtin_prefetch(array->bits.data + min_u64(index * array->width / 8, array->bits.size));
}

void bits_put(struct bit_writer *writer, uint64_t value, uint32_t width);

/* Packs `numbers`, a buffer of uint64_t, at the width of the largest. */
void packed_encode(struct buffer *out, const struct buffer *numbers);
struct packed_array packed_decode(struct cursor *cursor, uint32_t count);

/* A buffer used as a list of uint64_t in memory. */
static inline void numbers_add(struct buffer *numbers, uint64_t value) {
    buffer_put_bytes(numbers, &value, sizeof value);
}

static inline size_t numbers_count(const struct buffer *numbers) {
    return numbers->size / sizeof(uint64_t);
}

static inline uint64_t *numbers_of(const struct buffer *numbers) {
    return (uint64_t *)(void *)numbers->data;
}

void numbers_sort(uint64_t *numbers, size_t count);

/* How many of an ascending list are less than `value`. */
size_t numbers_below(const struct buffer *numbers, uint64_t value);

/* An ascending list, as a set. */
bool numbers_contain(const struct buffer *numbers, uint64_t value);
void numbers_include(struct buffer *numbers, uint64_t value);
void numbers_exclude(struct buffer *numbers, uint64_t value);

#endif
