/* What is fetched ahead of reads in a bucket, for the patterns that matter. */
#include "kv/bucket/foresight.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { WINDOW_MAX = 32 };

static struct foresight foresight;
static uint64_t misses, fetched;

static struct heat *heat_at(uint64_t stretch) {
    return foresight_heat(&foresight, (struct pack_id){1, stretch / PACK_STRETCHES, 7});
}

/* As the fetcher would, in a store whose stretches are numbered through. */
static void read_at(uint64_t stretch, uint64_t bytes) {
    foresight.window_max = WINDOW_MAX;
    struct heat *heat = heat_at(stretch);
    uint64_t within = stretch % PACK_STRETCHES;
    uint64_t window = foresight_note_read(&foresight, heat, within, bytes);
    if (!heat->is_fetched[within]) {
        window = foresight_note_miss(&foresight, heat, within);
        misses++;
    }
    for (uint64_t next = stretch; next < stretch + window; next++) {
        if (!heat_at(next)->is_fetched[next % PACK_STRETCHES]) {
            foresight_note_fetch(&foresight, heat_at(next), next % PACK_STRETCHES);
            fetched++;
        }
    }
}

static void read_all_of(uint64_t stretch) {
    for (int i = 0; i < 16; i++)
        read_at(stretch, STRETCH_BYTES / 16);
}

TEST(reading_in_order_soon_stops_missing) {
    for (uint64_t stretch = 0; stretch < 5; stretch++)
        read_all_of(stretch);
    expect_that(misses, <=, 12);
    misses = 0;
    for (uint64_t stretch = 5; stretch < 1000; stretch++)
        read_all_of(stretch);
    expect_equal(misses, 0);
    expect_that(fetched, <=, 1000 + WINDOW_MAX);
}

TEST(a_dense_walk_in_no_order_finds_most_stretches_there) {
    for (uint64_t i = 0; i < 1000; i++)
        read_all_of(i * 617 % 1000);
    expect_that(misses, <=, 1000 / 2);
}

TEST(scattered_reads_fetch_little_ahead_even_after_a_scan_and_beside_a_hot_spot) {
    uint64_t random = test_seed();
    for (uint64_t stretch = 0; stretch < 100; stretch++)
        read_all_of(stretch);
    fetched = 0;
    for (int i = 0; i < 5000; i++) {
        read_at(1000 + random_below(&random, 10000), 2 * PAGE_BYTES);
        read_all_of(0);
    }
    expect_that(fetched, <=, 3 * WINDOW_MAX);
}

TEST(a_shuffled_pass_comes_to_fetch_whole_stretches) {
    uint64_t random = test_seed();
    for (int i = 0; i < 200 * 1000; i++)
        read_at(random_below(&random, 200), 2 * PAGE_BYTES);
    expect_that(misses, <=, 200 * 16);
}

/* The clusters are the indexes, filters and blocks of the tables on its path. */
TEST(finding_and_reading_one_file_fetches_little_else) {
    for (int i = 0; i < 30; i++)
        read_at(100 + i / 6 * 20, 2 * PAGE_BYTES);
    expect_equal(fetched, 0);
    read_all_of(500);
    read_all_of(501);
    expect_that(fetched, <=, 2);
}
