/* Which patterns of misses make a region worth fetching. */
#include "kv/device/readahead.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static int fetches_for(uint64_t regions, uint64_t misses) {
    struct readahead readahead = {0};
    uint64_t random = test_seed(), earliest;
    int fetches = 0;
    while (misses-- > 0)
        fetches += readahead_note_miss(
            &readahead, random_below(&random, regions * READAHEAD_REGION_BYTES), &earliest);
    return fetches;
}

TEST(a_region_is_fetched_only_where_misses_are_dense) {
    expect_that(fetches_for(500, 500 * 20), >, 400);
    expect_that(fetches_for(500, 500 * 2), <, 5);
    expect_that(fetches_for(4 * (uint64_t)READAHEAD_SLOTS, 1000000), <, 5);
}

TEST(a_fetch_names_the_first_of_the_misses_that_earned_it) {
    struct readahead readahead = {0};
    for (uint64_t round = 1; round <= 3; round++) {
        uint64_t first = 7 * READAHEAD_REGION_BYTES + round * 65536, offset = first, earliest;
        while (!readahead_note_miss(&readahead, offset, &earliest))
            offset += 1001;
        expect_that(offset, >, first);
        expect_equal(earliest, first);
    }
}
