/* Buffers, cursors and packed arrays. */
#include "kv/base/bits.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

TEST(numbers_survive_encoding_at_every_width) {
    for (uint32_t width = 0; width <= 64; width++) {
        uint64_t value = bits_mask(width);
        struct buffer out = {0};
        buffer_put_varint(&out, value);
        buffer_put_signed(&out, (int64_t)value);
        buffer_put_signed(&out, (int64_t)~value);
        buffer_put_u64(&out, value);
        struct cursor cursor = cursor_over(buffer_slice(&out));
        expect_equal(cursor_varint(&cursor), value);
        expect_equal(cursor_signed(&cursor), value);
        expect_equal(cursor_signed(&cursor), ~value);
        expect_equal(cursor_u64(&cursor), value);
        expect(cursor_finished(&cursor));
        buffer_free(&out);
    }
}

TEST(a_cursor_that_runs_out_stays_failed_and_reads_zeros) {
    const uint8_t bytes[] = {5, 'a', 'b', 7};
    struct cursor cursor = cursor_over((struct slice){bytes, sizeof bytes});
    expect_equal(cursor_string(&cursor, 100).size, 0);
    expect_equal(cursor_u8(&cursor), 0);
    expect(cursor.failed);
}

TEST(an_endless_varint_is_refused) {
    uint8_t bytes[20];
    memset(bytes, 0xff, sizeof bytes);
    struct cursor cursor = cursor_over((struct slice){bytes, sizeof bytes});
    expect_equal(cursor_varint(&cursor), 0);
    expect(cursor.failed);
}

TEST(packed_arrays_keep_numbers_of_every_width) {
    uint64_t random = test_seed();
    for (uint32_t width = 0; width <= 64; width++) {
        struct buffer numbers = {0}, out = {0};
        for (int i = 0; i < 37; i++)
            numbers_add(&numbers, random_next(&random) & bits_mask(width));
        packed_encode(&out, &numbers);
        struct cursor cursor = cursor_over(buffer_slice(&out));
        struct packed_array array = packed_decode(&cursor, 37);
        expect(cursor_finished(&cursor));
        for (int i = 0; i < 37; i++)
            expect_equal(packed_get(&array, i), numbers_of(&numbers)[i]);
        buffer_free(&numbers);
        buffer_free(&out);
    }
}

TEST(both_decoders_of_varints_agree_on_any_bytes) {
    uint64_t random = test_seed();
    for (int i = 0; i < 100000; i++) {
        uint8_t bytes[VARINT_MAX_BYTES + 2];
        random_fill(&random, bytes, sizeof bytes);
        for (size_t j = random_below(&random, sizeof bytes); j-- > 0;)
            bytes[j] |= 0x80;
        struct slice some = {bytes, random_below(&random, sizeof bytes + 1)};
        struct cursor plain = cursor_over(some), erratic = plain;
        expect(cursor_erratic_varint(&erratic) == cursor_varint(&plain));
        expect(erratic.data == plain.data && erratic.left == plain.left &&
               erratic.failed == plain.failed);
    }
}
