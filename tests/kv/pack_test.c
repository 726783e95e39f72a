/* Packing: what it gains, what it leaves alone, and the dictionaries that it depends on. */
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "tests/support/copies.h"

enum { VALUES = 60, GROUPS = 4 };

static struct transcript said;

static struct silt *open_with_twins(struct medium medium) {
    struct silt *db = medium_open(medium, store_tiny_options());
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_put(db, group, VALUES);
    return db;
}

static void expect_twins(struct silt *db) {
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_expect(db, group, 0, 1, VALUES);
}

static uint64_t pack(struct silt *db) {
    struct silt_packing packing = {0};
    expect_ok(silt_pack(db, &packing));
    return packing.duplicate_bytes;
}

static struct silt *reopen(struct silt *db, struct medium medium) {
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&said);
    expect_ok(silt_close(db));
    return medium_open(medium, options);
}

TEST_EACH(packing_stores_equal_values_once_and_smaller, 3) {
    store_encrypt_if(_i == 1);
    struct medium medium =
        medium_format(_i == 2 ? ON_OBJECTS : ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = open_with_twins(medium);
    uint64_t each = copies_settle(db) / GROUPS,
             tables = store_stats(db).packed_bytes - each * GROUPS;
    expect_equal(pack(db), (GROUPS - 1) * each);
    db = reopen(db, medium);
    struct silt_stats stats = store_stats(db);
    expect_that(stats.value_bytes, <, each / 2);
    expect_that(stats.packed_bytes - GROUPS * stats.value_bytes, <, tables * 3 / 4);
    expect(stats.shared_bytes == (GROUPS - 1) * stats.value_bytes && stats.dictionaries == 2);
    expect_twins(db);
    store_expect_whole(db);

    expect_equal(pack(db), 0);
    expect_that(store_stats(db).merges, ==, stats.merges);
    copies_put(db, GROUPS, VALUES);
    expect_equal(pack(db), each);
    expect_equal(store_stats(db).value_bytes, stats.value_bytes);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(values_that_only_hash_alike_stay_apart) {
    struct medium medium =
        medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){.hash_bits = 1});
    struct silt *db = open_with_twins(medium);
    expect_that(pack(db), >, 0);
    expect_twins(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(what_will_not_compress_is_not_rewritten) {
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    static uint8_t noise[64 * KIB];
    for (uint64_t i = 0, random = test_seed(); i < 100; i++) {
        random_fill(&random, noise, sizeof noise);
        expect_ok(silt_put(db, copy_key(1, i), noise, sizeof noise));
    }
    store_compact(db);
    uint64_t before = store_stats(db).device_bytes_written;
    pack(db);
    expect_that(store_stats(db).device_bytes_written - before, <, 512 * KIB);
    before = store_stats(db).device_reads;
    pack(db);
    expect_that(store_stats(db).device_reads - before, <, 10);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_small_item_is_still_one_read_and_a_merge_keeps_it_packed) {
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt_options options = {.foreground = true, .cache_bytes = 1, .block_bytes = KIB};
    struct silt *db = medium_open(medium, options);
    enum { ITEMS = 4000 };
    for (uint64_t i = 0; i < ITEMS; i++)
        expect_ok(silt_put(db, copy_key(1, i), copy_value(hash_mix(i), 400).data, 400));
    pack(db);
    uint64_t packed = store_stats(db).sorted.bytes;
    copies_delete(db, 1, 0, 100, ITEMS);
    store_compact(db);
    expect(store_stats(db).dictionaries == 1 && store_stats(db).sorted.bytes <= packed);
    expect_ok(silt_close(db));

    db = medium_open(medium, options);
    for (uint64_t i = 101; i < 200; i++)
        expect_ok(silt_get(db, copy_key(1, i), NULL));
    uint64_t before = store_stats(db).device_reads;
    for (uint64_t i = 2; i < 100; i++)
        expect_ok(silt_get(db, copy_key(1, i), NULL));
    expect_that(store_stats(db).device_reads - before, <=, 98);
    copies_delete(db, 1, 0, 1, ITEMS);
    store_compact(db);
    expect_equal(store_stats(db).dictionaries, 0);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int stop_in_time(void *calls_left, const struct silt_packing *packing) {
    expect_that(packing->done, <=, packing->total);
    return --*(int *)calls_left > 0 ? 0 : -EINTR;
}

TEST(a_pack_that_is_stopped_anywhere_can_be_finished) {
    for (int calls = 1, result = -EINTR; result; calls += 1 + calls / 4) {
        test_context("stopped at call %d", calls);
        struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
        struct silt *db = open_with_twins(medium);
        uint64_t each = copies_settle(db) / GROUPS;
        int left = calls;
        result = silt_pack(db, &(struct silt_packing){.progress = stop_in_time, .context = &left});
        expect(result == -EINTR || (result == 0 && calls > 10));
        db = reopen(db, medium);
        expect_twins(db);
        pack(db);
        expect_that(copies_settle(db), <, each / 2);
        expect_twins(db);
        expect_ok(silt_close(db));
        medium_free(medium);
    }
}

static int keep_writing(void *db, const struct silt_packing *packing) {
    static uint64_t group = GROUPS;
    expect_that(group, <, 300);
    if (packing->stage == SILT_PACK_TABLES)
        copies_put(db, group++, 0);
    return 0;
}

TEST(a_pack_ends_though_ranges_are_being_added) {
    struct medium medium = medium_format(
        ON_FILE, 64 * MIB, (struct silt_format_options){.compression = SILT_COMPRESS_NONE});
    struct silt *db = open_with_twins(medium);
    expect_ok(silt_pack(db, &(struct silt_packing){.progress = keep_writing, .context = db}));
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int pack_again(void *db, const struct silt_packing *packing) {
    (void)packing;
    return silt_pack(db, &(struct silt_packing){0});
}

TEST(one_pack_runs_at_a_time) {
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = open_with_twins(medium);
    expect_equal(silt_pack(db, &(struct silt_packing){.progress = pack_again, .context = db}),
                 -EBUSY);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST_EACH(a_full_store_can_be_packed, 2) {
    struct medium medium =
        medium_format(ON_BLOCK_DEVICE, 16 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    uint64_t count = 0;
    size_t size = _i ? COPY_BYTES : 1000;
    while (silt_put(db, copy_key(1, count), copy_value(hash_mix(count), size).data, size) == 0)
        count++;
    uint64_t before = store_stats(db).used_bytes;
    pack(db);
    expect_that(store_stats(db).used_bytes, <, before * 2 / 3);
    copies_expect(db, 1, 0, 7, _i ? count : 0);
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static void spoil_copy(struct silt *db, struct medium medium, bool is_second) {
    const struct view *view = manifest_view(db->manifest);
    struct segment *segment =
        dictionary_retain_segment(segment_dictionary(view_value(view, 0)->segment));
    uint64_t offset = is_second ? segment_size(segment) - 1 : 0;
    sim_disk_flip(medium.disk, image_segment_start(segment_stored(segment)) + offset, 1);
    segment_release(segment);
}

TEST_EACH(one_copy_of_a_dictionary_is_enough_and_repair_makes_another, 4) {
    store_encrypt_if(_i / 2);
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = open_with_twins(medium);
    pack(db);
    spoil_copy(db, medium, _i % 2);
    db = reopen(db, medium);
    expect_twins(db);
    struct silt_findings findings = store_verify(db);
    expect(findings.repairable == 1 && findings.losses == 0 && strstr(said.text, "dictionary"));
    expect_ok(silt_repair(db, SILT_REPAIR_SAFELY));
    db = reopen(db, medium);
    store_expect_whole(db);
    expect_twins(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(without_its_dictionary_a_value_is_an_error_and_the_store_goes_on) {
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = open_with_twins(medium);
    pack(db);
    spoil_copy(db, medium, false);
    spoil_copy(db, medium, true);
    db = reopen(db, medium);
    struct silt_value value = {0};
    expect_equal(silt_get(db, copy_key(0, 0), &value), -EIO);
    free(value.data);
    copies_put(db, GROUPS, VALUES);
    expect_equal(pack(db), 0);
    copies_expect(db, GROUPS, 0, 1, VALUES);
    expect_ok(silt_close(db));
    medium_free(medium);
}
