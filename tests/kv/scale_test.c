/* What keeps a large store cheap, shown on a small one with small logs and tables. */
#include "kv/engine/engine.h"
#include "kv/engine/merge/merge.h"
#include "tests/support/store.h"

enum { VALUE_BYTES = 100, PUT_BYTES = 8 + VALUE_BYTES, UNIT = 256 << 10 };

static struct sim_disk *disk;
static struct silt *db;
static struct silt_format_options format;
static struct silt_options options = {
    .foreground = true, .cache_bytes = 1, .unit_bytes = UNIT, .log_keys = 2048};

static void start(void) {
    disk = store_format(256 << 20, true, format);
    db = store_open(disk, options);
}

static void finish(void) {
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

static const struct range *first_range(void) {
    return view_range(manifest_view(db->manifest), 0);
}

static void put(uint64_t group, uint64_t number, size_t size) {
    static uint8_t value[1 << 16];
    random_fill(&(uint64_t){number}, value, size);
    expect_ok(silt_put(db, (struct silt_key){group, &number, 8}, value, size));
}

static void fill(uint64_t first, uint64_t end) {
    for (uint64_t number = first; number < end; number++)
        put(1, number, VALUE_BYTES);
}

static double reads_per_get(uint64_t items) {
    enum { GETS = 5000 };
    uint64_t random = test_seed(), before = store_stats(db).device_reads;
    for (int i = 0; i < GETS; i++) {
        uint64_t number = random_below(&random, items);
        expect_ok(silt_get(db, (struct silt_key){1, &number, 8}, NULL));
    }
    return (double)(store_stats(db).device_reads - before) / GETS;
}

/* Plain SILT's cost would be four times as high at four times the size. */
TEST(ranges_split_and_write_cost_and_piles_stay_bounded_as_the_store_grows) {
    enum { ITEMS = 50000 };
    start();
    fill(0, ITEMS);
    uint64_t early = store_stats(db).device_bytes_written;
    for (uint64_t end = 2 * ITEMS; end <= 4 * ITEMS; end += ITEMS) {
        fill(end - ITEMS, end);
        struct silt_stats stats = store_stats(db);
        expect_that(stats.hash.items, <=, 0.21 * (stats.hash.items + stats.sorted.items) + 2048);
        expect_that(stats.sorted.bytes / stats.sorted.count, <=, 2 * UNIT);
    }
    struct silt_stats stats = store_stats(db);
    expect_that(stats.ranges, >, 40);
    expect_that(stats.device_bytes_written / 4, <, 2 * early);
    expect(reads_per_get(4 * ITEMS) < 1.05);
    finish();
}

TEST(the_range_with_the_most_pending_data_is_merged_and_others_are_left) {
    start();
    for (uint64_t i = 0; i < 40000; i++)
        put(i / 1000, i, VALUE_BYTES);
    store_compact(db);
    struct table *quiet = first_range()->tables[0];
    uint64_t merges = store_stats(db).merges;
    for (uint64_t i = 0; i < 20000; i++)
        put(i % 100 ? 30 : 0, i % 100 ? i : 0, VALUE_BYTES);
    expect_that(store_stats(db).merges, >, merges);
    const struct range *first = first_range();
    expect(first->table_count > 1 && first->tables[first->table_count - 1] == quiet);
    finish();
}

TEST(groups_that_overlap_nothing_reach_a_sorted_store_without_a_merge) {
    enum { ITEMS = 100000 };
    start();
    for (uint64_t i = 0; i < ITEMS; i++)
        put(i / 20, i, VALUE_BYTES);
    struct silt_stats stats = store_stats(db);
    expect(stats.merges == 0 && stats.sorted.items > 0.9 * ITEMS);
    expect_that(stats.device_bytes_written, <, 2.7 * ITEMS * PUT_BYTES);
    finish();
}

TEST(under_a_cap_a_lookup_costs_about_two_reads) {
    enum { ITEMS = 200000, CAP = 48 << 10 };
    format.seed = 20111023; /* with others, the piles may just have been merged */
    options.index_bytes = CAP;
    options.pile_percent = SILT_PILE_PERCENT_MAX;
    start();
    fill(0, ITEMS);
    reads_per_get(ITEMS);
    struct silt_stats stats = store_stats(db);
    expect(stats.hash.items * 2 > 2 * CAP && stats.hash.count > 4 * stats.ranges);
    expect_that(stats.hash.index_bytes + stats.sorted.index_bytes, <=, CAP);
    double reads = reads_per_get(ITEMS);
    printf("under a cap: %.2f reads per get\n", reads);
    expect(reads < 2.2);

    expect_ok(silt_close(db));
    options.index_bytes = 0;
    db = store_open(disk, options);
    reads_per_get(ITEMS);
    expect(reads_per_get(ITEMS) < 1.05);
    finish();
}

TEST(the_first_write_does_not_wait_for_replayed_logs_and_they_do_not_pile_up) {
    enum { ITEMS = 12000, ROUNDS = 2 * VIEW_LOGS_MAX };
    options.unit_bytes = 16 * UNIT;
    options.log_keys = 2 * ITEMS;
    start();
    for (uint64_t round = 0; round < ROUNDS; round++) {
        fill(round * ITEMS, (round + 1) * ITEMS);
        if (round == 1)
            expect_that(store_stats(db).conversions, ==, 0);
        expect_that(store_stats(db).log.count, <=, 4);
        expect_ok(silt_close(db));
        db = store_open(disk, options);
        maintainer_add_first_log(db->maintainer);
    }
    reads_per_get(ROUNDS * ITEMS);
    finish();
}

static int note_peak(void *peak, struct sim_event event) {
    (void)event;
    *(uint64_t *)peak = max_u64(*(uint64_t *)peak, sim_disk_held_bytes(disk));
    return 0;
}

TEST(a_compaction_frees_its_inputs_as_it_goes_and_resumes_after_a_crash) {
    start();
    fill(0, 200000);
    expect_ok(silt_sync(db));
    struct silt_stats before = store_stats(db);
    uint64_t held = sim_disk_held_bytes(disk), peak = 0, random = test_seed();
    sim_disk_set_hook(disk, note_peak, &peak);
    struct silt_progress progress = {0};
    while (progress.done < before.ranges * 3 / 4)
        expect_ok(silt_compact(db, &progress));
    expect_that(peak, <, held + held / 8);

    struct sim_disk *left = sim_disk_after_power_loss(disk, &random);
    finish();
    struct transcript transcript = {0};
    options.reporter = transcript_reporter(&transcript);
    db = store_open(disk = left, options);
    store_compact(db);
    struct silt_stats after = store_stats(db);
    expect(after.sorted.items == 200000 && after.hash.count == 0);
    expect_that(after.device_bytes_written, <, after.sorted.bytes / 2);
    finish();
}

struct order {
    int announced, reads_before_last;
    int reads;
};

static int note_order(void *context, struct sim_event event) {
    struct order *order = context;
    order->reads += event.operation == SIM_READ;
    order->announced += event.operation == SIM_ANNOUNCE;
    order->reads_before_last =
        event.operation == SIM_ANNOUNCE ? order->reads : order->reads_before_last;
    return 0;
}

TEST(a_batched_get_starts_all_its_reads_before_it_waits_for_one) {
    start();
    fill(0, 20000);
    struct silt_request requests[50] = {0};
    uint64_t numbers[COUNT_OF(requests)];
    for (int i = 0; i < COUNT_OF(requests); i++) {
        numbers[i] = i * 400;
        requests[i].key = (struct silt_key){1, &numbers[i], 8};
    }
    struct order order = {0};
    sim_disk_set_hook(disk, note_order, &order);
    silt_get_many(db, requests, COUNT_OF(requests));
    expect(order.announced >= COUNT_OF(requests) && order.reads_before_last == 0);
    for (int i = 0; i < COUNT_OF(requests); i++) {
        expect(requests[i].error == 0 && requests[i].value.size == VALUE_BYTES);
        free(requests[i].value.data);
    }
    finish();
}

static bool seems_idle;

static bool is_idle(struct maintainer *maintainer) {
    (void)maintainer;
    return seems_idle;
}

/* What the background thread does. */
static void maintain(bool idle) {
    seems_idle = idle;
    while (maintainer_step(db->maintainer, is_idle))
        continue;
}

TEST(collection_is_lazy_while_busy_and_thorough_when_idle) {
    enum { VALUES = 1000, BYTES = 20000 };
    start();
    for (uint64_t i = 0; i < VALUES; i++)
        put(1, i, BYTES);
    store_compact(db);

    /* The first half is left 90% dead, and the second 40%. */
    for (uint64_t i = 0; i < VALUES; i++)
        expect_ok(i % 10 < (i < VALUES / 2 ? 9 : 4) ? silt_delete(db, (struct silt_key){1, &i, 8})
                                                    : 0);
    expect_ok(silt_flush(db));
    expect_ok(
        merge_run(db->maintainer, &(struct merge){.table_count = first_range()->table_count}));
    maintain(false);
    struct silt_stats stats = store_stats(db);
    expect_equal(stats.value_live_bytes, 0.35 * VALUES * BYTES + 0.5);
    expect(stats.value_bytes > 0.5 * VALUES * BYTES && stats.value_bytes < 0.6 * VALUES * BYTES);

    maintain(true);
    expect_that(store_stats(db).value_bytes, <, 0.38 * VALUES * BYTES);
    finish();
}

static const size_t value_sizes[] = {500, 30000};

TEST_EACH(space_comes_back_when_idle_with_no_command, COUNT_OF(value_sizes)) {
    enum { LIVE = 16 << 20 };
    uint64_t size = value_sizes[_i], count = LIVE / size, random = test_seed();
    options.unit_bytes = options.log_keys = 0;
    start();
    for (uint64_t i = 0; i < 6 * count; i++) {
        put(1, i < count ? i : random_below(&random, count), size);
        if (i % 50 == 0)
            maintain(false);
    }
    maintain(true);
    expect_that(sim_disk_held_bytes(disk), <, 1.5 * LIVE + (12 << 20));
    for (uint64_t i = 0; i < count; i++)
        expect_ok(silt_delete(db, (struct silt_key){1, &i, 8}));
    maintain(true);
    expect_that(sim_disk_held_bytes(disk), <, 6 << 20);
    finish();
}
