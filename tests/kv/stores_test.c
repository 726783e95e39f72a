/* What each of the three stores, and the value log, promises to cost. */
#include "tests/support/store.h"

enum { NAME_BYTES = 16, VALUE_BYTES = 100 };

struct item {
    char name[NAME_BYTES + 1];
    uint8_t value[VALUE_BYTES];
};

static const struct silt_options uncached = {.foreground = true, .cache_bytes = 1};

static struct item item_of(uint64_t number) {
    struct item item;
    snprintf(item.name, sizeof item.name, "%016jx", (uintmax_t)number);
    random_fill(&number, item.value, sizeof item.value);
    return item;
}

static void put_items(struct silt *db, uint64_t group, uint64_t count) {
    for (uint64_t i = 0; i < count; i++) {
        struct item item = item_of(i);
        expect_ok(silt_put(db, text_key(group, item.name), item.value, sizeof item.value));
    }
}

/* Returns the number of device reads. */
static uint64_t get_items(struct silt *db, uint64_t group, uint64_t first, uint64_t end,
                          int result) {
    uint64_t before = store_stats(db).device_reads;
    struct silt_value value = {0};
    for (uint64_t i = first; i < end; i++) {
        struct item item = item_of(i);
        expect_equal(silt_get(db, text_key(group, item.name), &value), result);
        expect(result ||
               (value.size == VALUE_BYTES && !memcmp(value.data, item.value, value.size)));
    }
    free(value.data);
    return store_stats(db).device_reads - before;
}

static int count_item(void *context, const struct silt_item *item) {
    (void)item;
    ++*(int *)context;
    return 0;
}

TEST(a_sorted_store_takes_under_1_5_bits_and_one_read_per_item) {
    enum { ITEMS = 200000 };
    struct sim_disk *disk = store_format(128 << 20, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, uncached);
    put_items(db, 7, ITEMS);
    store_compact(db);
    struct silt_stats stats = store_stats(db);
    expect_equal(stats.sorted.items, ITEMS);
    expect_equal(stats.log.items + stats.hash.items, 0);
    printf("sparse index: %.2f bits per item\n", 8.0 * (double)stats.sorted.index_bytes / ITEMS);
    expect_that(stats.sorted.index_bytes * 8, <, ITEMS * 1.5);
    /* The odd block lies across two extents. */
    expect_that(get_items(db, 7, 0, ITEMS, 0), <=, ITEMS * 1.02);
    expect_ok(silt_close(db));

    db = store_open(disk, uncached);
    expect_that(store_stats(db).device_reads, <=, 2); /* the two copies of the manifest */
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(a_miss_in_logs_and_hash_stores_costs_no_read) {
    struct sim_disk *disk = store_format(64 << 20, true, (struct silt_format_options){0});
    struct silt_options options = uncached;
    options.log_keys = 1000;
    options.pile_percent = SILT_PILE_PERCENT_MAX;
    struct silt *db = store_open(disk, options);
    put_items(db, 100, 20000);
    store_compact(db);
    for (uint64_t group = 0; group < 9; group += 2)
        put_items(db, group, 620);
    struct silt_stats stats = store_stats(db);
    expect(stats.log.items > 0 && stats.hash.count > 1 && stats.sorted.items == 20000);
    expect_that(get_items(db, 2, 620, 10620, -ENOENT), <=, 12);

    int seen = 0;
    uint64_t reads = store_stats(db).device_reads;
    for (uint64_t group = 1; group < 9; group += 2)
        expect_ok(silt_scan(db, group, 0, SILT_SCAN_VALUES, count_item, &seen));
    expect_equal(seen, 0);
    expect_equal(store_stats(db).device_reads, reads);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(merges_do_not_rewrite_large_values) {
    enum { VALUES = 200, BYTES = 100000 };
    static uint8_t value[BYTES];
    uint64_t random = test_seed();
    struct sim_disk *disk = store_format(128 << 20, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, uncached);
    for (uint64_t i = 0; i < VALUES; i++) {
        random_fill(&random, value, BYTES);
        expect_ok(silt_put(db, text_key(i, "large"), value, BYTES));
    }
    store_compact(db);
    struct silt_stats stats = store_stats(db);
    expect_that(stats.merges, >, 0);
    expect_that(stats.device_bytes_written, <, VALUES * BYTES * 1.02);

    for (uint64_t i = 0; i < VALUES; i++)
        expect_ok(i % 10 ? silt_delete(db, text_key(i, "large")) : 0);
    store_compact(db);
    expect_that(store_stats(db).used_bytes, <, 0.1 * VALUES * BYTES + MIB);
    expect_ok(silt_close(db));
    expect_that(sim_disk_held_bytes(disk), <, 8 << 20); /* mostly the reserve */
    sim_disk_free(disk);
}

TEST(the_image_stays_about_as_long_as_its_contents) {
    enum { BYTES = 60000 };
    static uint8_t value[BYTES];
    uint64_t random = test_seed();
    struct sim_disk *disk = store_format(512 << 20, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, uncached);

    /* Each log fills with passing values, and leaves a short value segment behind. */
    for (uint64_t i = 0; i < 3000; i++) {
        random_fill(&random, value, BYTES);
        struct silt_batch *batch = silt_batch_new(db);
        silt_batch_put_transient(batch, text_key(0, "passing"), value, BYTES);
        silt_batch_put(batch, text_key(i, "lasting"), value, 6000);
        expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
        silt_batch_free(batch);
    }
    struct device *device = sim_disk_device(disk);
    expect_that(device->ops->geometry(device).size_bytes, <, 64 << 20);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(names_and_values_may_be_empty_or_as_large_as_the_limits) {
    struct sim_disk *disk = store_format(256 << 20, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, uncached);
    uint8_t *bytes = malloc(SILT_VALUE_MAX + 1);
    uint64_t random = test_seed();
    random_fill(&random, bytes, SILT_VALUE_MAX + 1);
    struct silt_key longest = {UINT64_MAX, bytes, SILT_NAME_MAX}, empty = {0, NULL, 0};
    expect_ok(silt_put(db, longest, bytes, SILT_VALUE_MAX));
    expect_ok(silt_put(db, empty, NULL, 0));
    expect_equal(silt_put(db, empty, bytes, SILT_VALUE_MAX + 1), -EFBIG);
    expect_equal(silt_put(db, (struct silt_key){0, bytes, SILT_NAME_MAX + 1}, "", 0),
                 -ENAMETOOLONG);

    struct silt_value value = {0};
    for (int pass = 0; pass < 2; pass++, store_compact(db)) {
        expect_ok(silt_get(db, longest, &value));
        expect(value.size == SILT_VALUE_MAX && memcmp(value.data, bytes, value.size) == 0);
        expect_ok(silt_get(db, empty, &value));
        expect_equal(value.size, 0);
    }
    free(value.data);
    free(bytes);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}
