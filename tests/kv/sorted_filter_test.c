/* Filters on SortedStores: what they save, what they cost, and how they come and go. */
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "kv/store/table/table_memory.h"
#include "tests/support/store.h"

enum { ITEMS = 20000, GROUP = 7, FEATURES_OFFSET = 12, FEW_READS = ITEMS / 500 };

static struct silt_options options_with(bool sorted_filters) {
    return (struct silt_options){.foreground = true,
                                 .cache_bytes = 1,
                                 .unit_bytes = 128 * KIB,
                                 .sorted_filters = sorted_filters};
}

static struct medium filled(enum medium_kind kind, bool sorted_filters) {
    struct medium medium =
        medium_format(kind, 64 * MIB, (struct silt_format_options){.without_sharing = true});
    struct silt *db = medium_open(medium, options_with(sorted_filters));
    for (uint64_t i = 0; i < ITEMS; i++) {
        uint8_t value[50];
        random_fill(&(uint64_t){i}, value, sizeof value);
        expect_ok(silt_put(db, (struct silt_key){GROUP, &i, sizeof i}, value, sizeof value));
    }
    store_compact(db);
    expect_that(store_stats(db).sorted.count, >, 3);
    expect_ok(silt_close(db));
    return medium;
}

/* Returns the number of reads. */
static uint64_t get_all(struct silt *db, int result) {
    uint64_t before = store_stats(db).device_reads, first = result ? ITEMS : 0;
    for (uint64_t i = first; i < first + ITEMS; i++)
        expect_equal(silt_get(db, (struct silt_key){GROUP, &i, sizeof i}, NULL), result);
    return store_stats(db).device_reads - before;
}

static uint64_t incompatible_features(struct medium medium) {
    uint8_t bytes[8];
    struct device *device = sim_disk_device(medium.disk);
    expect_ok(device->ops->read(device, FEATURES_OFFSET, bytes, sizeof bytes));
    return load_u64(bytes);
}

TEST_EACH(with_filters_a_miss_costs_no_read, 2) {
    struct medium medium = filled(_i ? ON_OBJECTS : ON_FILE, true);
    struct silt_options options = options_with(true);
    options.read_only = true;
    options.cache_directory = "other";
    struct silt *db = medium_open(medium, options);
    get_all(db, 0);
    expect_that(get_all(db, -ENOENT), <, FEW_READS);
    struct silt_stats stats = store_stats(db);
    expect(stats.sorted.items == ITEMS && stats.hash.count == 0);
    expect(stats.sorted.index_bytes > 2 * ITEMS && stats.sorted.index_bytes < 2.4 * ITEMS);
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static uint64_t resident_bytes(struct silt *db) {
    return manifest_env(db->manifest)->table_memory->resident_bytes;
}

TEST(without_the_option_stored_filters_take_no_memory) {
    struct medium medium = filled(ON_FILE, true);
    struct silt *db = medium_open(medium, options_with(false));
    get_all(db, 0);
    expect_that(get_all(db, -ENOENT), >, ITEMS * 0.9);
    store_expect_whole(db);
    expect_that(resident_bytes(db), <, ITEMS / 8);
    expect_equal(store_stats(db).sorted.index_bytes, resident_bytes(db));
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(compacting_adds_or_drops_filters_and_the_feature_that_guards_them) {
    struct medium medium = filled(ON_FILE, false);
    for (int round = 0; round < 4; round++) {
        bool adds = round % 2 == 0;
        struct silt *db = medium_open(medium, options_with(adds));
        expect_ok(silt_mark_needs_check(db, true));
        expect_ok(silt_mark_needs_check(db, false));
        expect_ok(silt_resize(db, (60 - round) * MIB));
        expect_equal(incompatible_features(medium), !adds);
        store_compact(db);
        expect_equal(incompatible_features(medium), adds);
        get_all(db, 0);
        expect_equal(get_all(db, -ENOENT) < FEW_READS, adds);
        expect_ok(silt_close(db));
    }
    medium_free(medium);
}

TEST(under_a_cap_the_filters_that_fit_are_used_and_hits_cost_no_more) {
    struct medium medium = filled(ON_FILE, true);
    struct silt_options options = options_with(true);
    options.index_bytes = ITEMS * 5 / 4;
    struct silt *db = medium_open(medium, options);
    expect_that(get_all(db, 0), <, ITEMS * 1.02);
    uint64_t reads = get_all(db, -ENOENT);
    expect(reads > ITEMS * 0.3 && reads < ITEMS * 0.7);
    expect_that(resident_bytes(db), <=, options.index_bytes);
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_damaged_filter_hides_nothing_and_is_repaired) {
    struct medium medium = filled(ON_FILE, true);
    struct transcript transcript = {0};
    struct silt_options options = options_with(true);
    options.reporter = transcript_reporter(&transcript);
    struct silt *db = medium_open(medium, options);
    const struct view *view = manifest_view(db->manifest);
    const struct table *table = range_sorted_store(view_range(view, 0));
    const struct table_summary *summary = table_summary(table);
    uint64_t start = image_segment_start(segment_stored(table_segment(table)));
    sim_disk_flip(medium.disk, start + summary->data_bytes + summary->index_bytes + 20, 0xff);

    get_all(db, 0);
    expect(strstr(transcript.text, "damaged filter"));
    expect_that(get_all(db, -ENOENT), <, FEW_READS);
    struct silt_findings findings = store_verify(db);
    expect(findings.repairable == 1 && findings.losses == 0);
    expect_ok(silt_repair(db, SILT_REPAIR_SAFELY));
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}
