/* The cache by itself. */
#include <pthread.h>
#include <stdatomic.h>

#include "kv/store/cache.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { VALUE_MAX = 1 << 10 };

static struct cache *cache;

static struct key key_of(const uint64_t *number) {
    return (struct key){{*number % 5, hash_mix(*number) >> 2},
                        {(const uint8_t *)number, 1 + *number % 8}};
}

static struct slice value_of(uint64_t number, uint8_t bytes[VALUE_MAX]) {
    size_t size = random_skewed(&number, 10);
    random_fill(&number, bytes, size);
    return (struct slice){bytes, size};
}

static void offer(uint64_t number, uint64_t sequence) {
    uint8_t bytes[VALUE_MAX];
    struct key key = key_of(&number);
    cache_offer(cache, &key, value_of(number, bytes), sequence);
}

static bool hits(uint64_t number) {
    uint8_t bytes[VALUE_MAX];
    struct key key = key_of(&number);
    struct buffer found = {0};
    bool hit = cache_get(cache, &key, &found);
    expect(!hit || slice_equal(buffer_slice(&found), value_of(number, bytes)));
    buffer_free(&found);
    return hit;
}

TEST(a_value_read_before_a_write_is_refused_after_it) {
    cache = cache_new(1 << 20);
    uint64_t number = 7;
    offer(number, 10);
    expect(hits(number) && cache_invalidate(cache, key_of(&number).position, 11) && !hits(number));
    offer(number, 10);
    expect(!hits(number));
    offer(number, 11);
    expect(hits(number));
    cache_free(cache);
}

TEST(names_that_share_a_position_are_told_apart) {
    cache = cache_new(1 << 20);
    struct key first = {{1, 1}, {(const uint8_t *)"a", 1}},
               second = {{1, 1}, {(const uint8_t *)"b", 1}};
    struct buffer found = {0};
    cache_offer(cache, &first, first.name, 0);
    expect(cache_get(cache, &first, &found) && !cache_get(cache, &second, &found));
    buffer_free(&found);
    cache_free(cache);
}

TEST(what_is_in_use_outlives_a_flood) {
    cache = cache_new(1 << 20);
    for (uint64_t hot = 0; hot < 100; hot++)
        offer(hot, 0);
    int hot_hits = 0, old_hits = 0;
    for (uint64_t number = 100; number < 100100; number++) {
        offer(number, 0);
        if (hits(number % 100))
            hot_hits++;
        else
            offer(number % 100, 0);
    }
    for (uint64_t number = 100; number < 50000; number++)
        old_hits += hits(number);
    expect(hot_hits > 98000 && old_hits == 0);
    cache_free(cache);
}

static _Atomic uint64_t seed, hit_count;

static void *churn(void *unused) {
    uint64_t random = test_seed() + seed++;
    for (int i = 0; i < 200000 * test_scale(); i++) {
        uint64_t number = random_below(&random, 100);
        if (hits(number))
            hit_count++;
        else
            offer(number, 0);
    }
    return unused;
}

/* The log is so short that entries are overwritten while they are being copied. */
TEST(a_racing_reader_never_gets_a_torn_value) {
    cache = cache_new(6 << 10);
    pthread_t threads[4];
    for (int i = 0; i < COUNT_OF(threads); i++)
        expect_ok(pthread_create(&threads[i], NULL, churn, NULL));
    for (int i = 0; i < COUNT_OF(threads); i++)
        expect_ok(pthread_join(threads[i], NULL));
    expect_that(hit_count, >, 10000);
    cache_free(cache);
}
