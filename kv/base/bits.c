/* Writing bit strings and packed arrays. */
#include "kv/base/bits.h"

#include <stdlib.h>

void bits_put(struct bit_writer *writer, uint64_t value, uint32_t width) {
    while (width > 0) {
        uint32_t used = writer->size_bits % 8;
        if (used == 0)
            buffer_put_u8(&writer->bytes, 0);
        if (writer->bytes.failed)
            return;
        uint32_t taken = (uint32_t)min_u64(width, 8 - used);
        writer->bytes.data[writer->bytes.size - 1] |= (uint8_t)((value & bits_mask(taken)) << used);
        writer->size_bits += taken;
        value >>= taken;
        width -= taken;
    }
}

void packed_encode(struct buffer *out, const struct buffer *numbers) {
    const uint64_t *values = numbers_of(numbers);
    size_t count = numbers_count(numbers);
    uint64_t all = 0;
    for (size_t i = 0; i < count; i++)
        all |= values[i];
    buffer_put_u8(out, (uint8_t)bits_width(all));

    struct bit_writer writer = {.bytes = *out};
    for (size_t i = 0; i < count; i++)
        bits_put(&writer, values[i], bits_width(all));
    *out = writer.bytes;
    out->failed |= numbers->failed;
}

struct packed_array packed_decode(struct cursor *cursor, uint32_t count) {
    uint32_t width = (uint32_t)cursor_bounded(cursor, 64);
    return (struct packed_array){cursor_bytes(cursor, divide_up((uint64_t)count * width, 8)),
                                 width};
}

static int compare_numbers(const void *a, const void *b) {
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

void numbers_sort(uint64_t *numbers, size_t count) {
    if (count > 1)
        qsort(numbers, count, sizeof *numbers, compare_numbers);
}

size_t numbers_below(const struct buffer *numbers, uint64_t value) {
    size_t low = 0;
    for (size_t high = numbers_count(numbers); low < high;) {
        size_t middle = (low + high) / 2;
        if (numbers_of(numbers)[middle] < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool numbers_contain(const struct buffer *numbers, uint64_t value) {
    size_t place = numbers_below(numbers, value);
    return place < numbers_count(numbers) && numbers_of(numbers)[place] == value;
}

void numbers_include(struct buffer *numbers, uint64_t value) {
    if (numbers_contain(numbers, value))
        return;
    size_t place = numbers_below(numbers, value), moved = numbers_count(numbers) - place;
    if (!buffer_extend(numbers, sizeof value))
        return;
    memmove(numbers_of(numbers) + place + 1, numbers_of(numbers) + place, moved * sizeof value);
    numbers_of(numbers)[place] = value;
}

void numbers_exclude(struct buffer *numbers, uint64_t value) {
    if (!numbers_contain(numbers, value))
        return;
    size_t place = numbers_below(numbers, value);
    numbers->size -= sizeof value;
    memmove(numbers_of(numbers) + place, numbers_of(numbers) + place + 1,
            numbers->size - place * sizeof value);
}
