/* The entropy-coded trie. */
#include "kv/base/bits.h"
#include "kv/index/ect.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static uint32_t sort_distinct(uint64_t *hashes, uint32_t count) {
    numbers_sort(hashes, count);
    uint32_t kept = 1;
    for (uint32_t i = 1; i < count; i++) {
        if (hashes[i] != hashes[kept - 1])
            hashes[kept++] = hashes[i];
    }
    return kept;
}

TEST(a_dense_trie_takes_at_most_2_6_bits_per_key) {
    static uint64_t hashes[1 << 20];
    uint64_t random = test_seed();
    for (int i = 0; i < COUNT_OF(hashes); i++)
        hashes[i] = random_next(&random) >> 2;
    uint32_t count = sort_distinct(hashes, COUNT_OF(hashes));
    struct buffer trie = {0};
    ect_build(&trie, hashes, count, (struct ect_shape){.bucket_keys = 256});
    printf("dense trie: %.3f bits per key\n", 8.0 * (double)trie.size / count);
    expect_that(trie.size * 8, <=, count * 2.6);
    for (uint32_t rank = 0; rank < count; rank += 7)
        expect_equal(ect_rank(buffer_slice(&trie), count, hashes[rank]), rank);
    buffer_free(&trie);
}

TEST(ranks_are_exact_however_skewed_the_hashes) {
    uint64_t random = test_seed(), hashes[1024];
    for (int round = 0; round < 300; round++) {
        uint32_t count = 1 + random_skewed(&random, 10);
        uint64_t base = random_next(&random) >> 2, mask = random_next(&random) >> 2;
        for (uint32_t i = 0; i < count; i++)
            hashes[i] = base ^ (random_skewed(&random, 62) & (round % 2 ? mask : UINT64_MAX));
        count = sort_distinct(hashes, count);
        struct buffer trie = {0};
        ect_build(&trie, hashes, count, (struct ect_shape){1 + random_skewed(&random, 9), 0});
        for (uint32_t rank = 0; rank < count; rank++)
            expect_equal(ect_rank(buffer_slice(&trie), count, hashes[rank]), rank);
        buffer_free(&trie);
    }
}

TEST(any_bytes_give_a_rank_in_range) {
    uint64_t random = test_seed();
    for (int round = 0; round < 100000; round++) {
        uint8_t bytes[64];
        random_fill(&random, bytes, sizeof bytes);
        memcpy(bytes, (uint8_t[]){62, 0, 1, 0, 0}, random_below(&random, 6));
        uint32_t count = 1 + random_skewed(&random, 10);
        struct slice trie = {bytes, random_below(&random, sizeof bytes)};
        expect_that(ect_rank(trie, count, random_next(&random) >> 2), <, count);
    }
}
