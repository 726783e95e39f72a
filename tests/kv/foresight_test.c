/* What is fetched ahead of reads in a bucket, for the patterns that matter. */
#include "kv/bucket/foresight.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { WINDOW_MAX = 32 };

static struct foresight foresight;
static uint64_t misses, fetched;
static uint64_t run_first, run_end; /* the pages that the last run has fetched */

static struct heat *heat_at(uint64_t stretch) {
    return foresight_heat(&foresight, (struct pack_id){1, stretch / PACK_STRETCHES, 7});
}

/* As the fetcher would, in a store whose pages are numbered through. */
static void read_pages(uint64_t first, uint64_t count) {
    uint64_t stretch = first / STRETCH_PAGES, within = stretch % PACK_STRETCHES;
    uint64_t start = first - first % PACK_MAX_PAGES;
    struct pages pages = {{.size = PACK_MAX_BYTES}, first - start, first - start + count};
    struct heat *heat = heat_at(stretch);
    foresight.window_max = WINDOW_MAX;
    uint64_t window = foresight_note_read(&foresight, heat, within, count * PAGE_PAYLOAD_BYTES);
    if (!heat->is_fetched[within] && (first < run_first || first + count > run_end)) {
        misses++;
        if (foresight_extend_run(&foresight, heat, &pages)) {
            run_first = start + pages.first > run_end ? start + pages.first : run_first;
            run_end = start + pages.end;
        } else {
            window = foresight_note_miss(&foresight, heat, within);
        }
    }
    for (uint64_t next = stretch; next < stretch + window; next++) {
        if (!heat_at(next)->is_fetched[next % PACK_STRETCHES]) {
            foresight_note_fetch(&foresight, heat_at(next), next % PACK_STRETCHES);
            fetched++;
        }
    }
}

static void read_some_of(uint64_t stretch) {
    read_pages(stretch * STRETCH_PAGES + 100, 2);
}

static void read_all_of(uint64_t stretch) {
    for (uint64_t page = 0; page < STRETCH_PAGES; page += 16)
        read_pages(stretch * STRETCH_PAGES + page, 16);
}

TEST(reading_in_order_soon_stops_missing) {
    for (uint64_t stretch = 0; stretch < 8; stretch++)
        read_all_of(stretch);
    expect_that(misses, <=, 15);
    misses = 0;
    for (uint64_t stretch = 8; stretch < 1000; stretch++)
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
        read_some_of(1000 + random_below(&random, 10000));
        read_all_of(0);
    }
    expect_that(fetched, <=, 3 * WINDOW_MAX);
}

TEST(a_shuffled_pass_comes_to_fetch_whole_stretches) {
    uint64_t random = test_seed();
    for (int i = 0; i < 200 * 1000; i++)
        read_some_of(random_below(&random, 200));
    expect_that(misses, <=, 200 * 16);
}

/* The clusters are the indexes, filters and blocks of the tables on its path. */
TEST(finding_one_file_fetches_no_whole_stretch) {
    for (int i = 0; i < 30; i++)
        read_some_of(100 + i / 6 * 20);
    expect_equal(fetched, 0);
}

TEST(reading_one_file_takes_few_requests_and_fetches_little_else) {
    for (uint64_t i = 10; i < 500; i++)
        read_pages(i > 50 ? i ^ 3 : i, 2);
    expect_equal(fetched, 0);
    expect_that(misses, <=, 10);
    expect_that(run_end, <=, 505 + STRETCH_PAGES / 2);
}
