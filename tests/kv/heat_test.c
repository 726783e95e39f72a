/* Which patterns of misses make a region worth fetching. */
#include "kv/device/heat.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static int fetches_for(uint64_t regions, uint64_t misses) {
    struct heat heat = {0};
    uint64_t random = test_seed();
    int fetches = 0;
    while (misses-- > 0)
        fetches += heat_note_miss(&heat, random_below(&random, regions * HEAT_REGION_BYTES));
    return fetches;
}

TEST(a_region_is_fetched_only_where_misses_are_dense) {
    expect_that(fetches_for(500, 500 * 20), >, 400);
    expect_that(fetches_for(500, 500 * 2), <, 5);
    expect_that(fetches_for(4 * (uint64_t)HEAT_SLOTS, 1000000), <, 5);
}
