/* The LogStore's index and the HashStore's filter. */
#include "kv/index/cuckoo.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static bool finds(const struct cuckoo *cuckoo, uint64_t hash, uint32_t number) {
    uint32_t numbers[CUCKOO_CANDIDATES];
    for (uint32_t count = cuckoo_find(cuckoo, hash, numbers); count > 0; count--) {
        if (numbers[count - 1] == number)
            return true;
    }
    return false;
}

static const uint32_t table_sizes[] = {5000, 123208, 1000000};

TEST_EACH(a_table_fills_to_93_percent_and_a_refused_insert_loses_nothing, COUNT_OF(table_sizes)) {
    struct cuckoo cuckoo;
    expect_ok(cuckoo_init(&cuckoo, table_sizes[_i]));
    uint32_t count = 0, slots = cuckoo.bucket_count * CUCKOO_WAYS;
    while (cuckoo_insert(&cuckoo, hash_pair(test_seed(), count), count))
        count++;
    printf("cuckoo occupancy: %.1f%% of %u slots\n", 100.0 * count / slots, slots);
    expect_that(count, >=, slots * 0.93);
    for (uint32_t i = 0; i < count; i++)
        expect(finds(&cuckoo, hash_pair(test_seed(), i), i));
    cuckoo_free(&cuckoo);
}

TEST(a_filter_passes_every_member_and_few_others) {
    enum { MEMBERS = 100000, STRANGERS = 2000000 };
    static uint64_t hashes[MEMBERS];
    uint64_t random = test_seed();
    random_fill(&random, hashes, sizeof hashes);
    struct buffer filter = {0};
    cuckoo_filter_build(&filter, hashes, MEMBERS);
    expect_that(MEMBERS * sizeof(uint16_t), >=, filter.size * 0.93);
    for (int i = 0; i < MEMBERS; i++)
        expect(cuckoo_filter_contains(buffer_slice(&filter), hashes[i]));
    int passed = 0;
    for (int i = 0; i < STRANGERS; i++)
        passed += cuckoo_filter_contains(buffer_slice(&filter), random_next(&random));
    expect_that(passed, <, STRANGERS / 6000);
    buffer_free(&filter);
}

TEST(a_filter_takes_one_hash_any_number_of_times) {
    uint64_t hashes[1000] = {0};
    struct buffer filter = {0};
    cuckoo_filter_build(&filter, hashes, COUNT_OF(hashes));
    expect(!filter.failed && cuckoo_filter_contains(buffer_slice(&filter), 0));
    buffer_free(&filter);
}
