/* Joining ranges that deletions have left small. */
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "tests/support/store.h"

enum { ITEMS = 6000, KEPT_ONE_IN = 20, GROUP_ITEMS = 1000, VALUE_BYTES = 100 };

static const struct silt_options small = {.foreground = true, .unit_bytes = 32 * KIB};

static struct silt_key key_of(const uint64_t *number) {
    return (struct silt_key){1 + *number / GROUP_ITEMS, number, sizeof *number};
}

static void write_items(struct silt *db, uint64_t stride, uint64_t version,
                        enum silt_write_mode mode) {
    for (uint64_t i = 0; i < ITEMS; i += stride) {
        uint8_t value[VALUE_BYTES];
        random_fill(&(uint64_t){hash_pair(i, version)}, value, sizeof value);
        struct silt_batch *batch = silt_batch_new(db);
        silt_batch_put(batch, key_of(&i), value, sizeof value);
        expect_ok(silt_write(db, batch, mode));
        silt_batch_free(batch);
    }
}

/* Returns the number of ranges, which have yet to shrink. */
static uint64_t fill_and_thin_out(struct silt *db) {
    write_items(db, 1, 0, SILT_WRITE_ADDS);
    store_compact(db);
    for (uint64_t i = 0; i < ITEMS; i++)
        expect_ok(i % KEPT_ONE_IN ? silt_delete(db, key_of(&i)) : 0);
    expect_that(store_stats(db).ranges, >, 12);
    return store_stats(db).ranges;
}

static int count_item(void *context, const struct silt_item *item) {
    ++*(uint64_t *)context;
    return item->error;
}

/* One in so many of the items that were kept has this version, and the rest the first. */
static void expect_items(struct silt *db, const struct silt_snapshot *at, uint64_t one_in,
                         uint64_t version) {
    struct silt_value found = {0};
    for (uint64_t i = 0; i < ITEMS; i += KEPT_ONE_IN) {
        uint8_t value[VALUE_BYTES];
        random_fill(&(uint64_t){hash_pair(i, i % (one_in * KEPT_ONE_IN) ? 0 : version)}, value,
                    sizeof value);
        expect_ok(silt_get_at(db, at, key_of(&i), &found));
        expect(found.size == sizeof value && memcmp(found.data, value, sizeof value) == 0);
    }
    free(found.data);
    uint64_t count = 0;
    for (uint64_t i = 0; i < ITEMS; i += GROUP_ITEMS)
        expect_ok(silt_scan_at(db, at, key_of(&i).group, 0, SILT_SCAN_VALUES, count_item, &count));
    expect_equal(count, ITEMS / KEPT_ONE_IN);
}

TEST_EACH(small_ranges_are_joined_and_then_left_alone, 2) {
    struct sim_disk *disk = store_format(32 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, small);
    fill_and_thin_out(db);
    if (_i)
        store_compact(db);
    else
        expect_ok(silt_tidy(db));
    struct silt_stats joined = store_stats(db);
    expect(joined.ranges >= 2 && joined.ranges <= 3);
    expect_ok(silt_tidy(db));
    store_compact(db);
    expect_equal(store_stats(db).merges, joined.merges);
    expect_ok(silt_close(db));

    db = store_open(disk, small);
    expect_items(db, NULL, 1, 0);
    store_expect_whole(db);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(a_join_keeps_snapshots_a_draft_and_the_list_of_changes) {
    struct sim_disk *disk = store_format(32 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, small);
    uint64_t ranges = fill_and_thin_out(db), since = silt_sequence(db), changes = 0;
    struct silt_snapshot *before, *draft;
    expect_ok(silt_snapshot_create(db, "before"));
    write_items(db, 4 * KEPT_ONE_IN, 1, SILT_WRITE_ADDS);
    expect_ok(silt_draft_open(db, &draft));
    write_items(db, 2 * KEPT_ONE_IN, 2, SILT_WRITE_DRAFT);
    store_compact(db);
    expect_that(store_stats(db).ranges, <, ranges / 2);

    expect_ok(silt_snapshot_open(db, "before", &before));
    expect_items(db, before, 1, 0);
    expect_items(db, NULL, 4, 1);
    expect_items(db, draft, 2, 2);
    expect_ok(silt_changes(db, NULL, since, (struct silt_place){0}, SILT_SCAN_VALUES, count_item,
                           &changes));
    expect_equal(changes, ITEMS / KEPT_ONE_IN / 4);
    silt_snapshot_close(before);
    silt_snapshot_close(draft);

    expect_ok(silt_snapshot_rollback(db, "before"));
    store_compact(db);
    expect_items(db, NULL, 1, 0);
    store_expect_whole(db);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(a_follower_goes_on_across_a_join) {
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt *writer = medium_open(medium, small);
    uint64_t ranges = fill_and_thin_out(writer), changes = 0;
    expect_ok(silt_upload(writer));
    struct silt *reader = medium_open_elsewhere(medium);
    expect_items(reader, NULL, 1, 0);
    write_items(writer, 4 * KEPT_ONE_IN, 1, SILT_WRITE_ADDS);
    store_compact(writer);

    struct silt_news news;
    expect_equal(silt_look_ahead(reader, SILT_LOOK_THOROUGHLY, &news), 1);
    expect_ok(silt_changes(reader, news.at, news.since, (struct silt_place){0}, SILT_SCAN_VALUES,
                           count_item, &changes));
    expect_equal(changes, ITEMS / KEPT_ONE_IN / 4);
    expect_ok(silt_advance(news.at));
    silt_snapshot_close(news.at);
    expect_that(store_stats(reader).ranges, <, ranges / 2);
    expect_items(reader, NULL, 4, 1);
    expect_ok(silt_close(reader));
    expect_ok(silt_close(writer));
    medium_free(medium);
}

TEST(local_groups_keep_a_range_of_their_own) {
    struct sim_disk *disk = store_format(32 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, small);
    expect_ok(silt_put(db, text_key(1, "plain"), "", 0));
    expect_ok(silt_put(db, text_key(SILT_LOCAL_GROUP, "local"), "", 0));
    store_compact(db);
    expect_equal(store_stats(db).ranges, 2);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(joins_go_around_a_damaged_range) {
    struct sim_disk *disk = store_format(32 * MIB, true, (struct silt_format_options){0});
    struct transcript transcript = {0};
    struct silt_options options = small;
    options.reporter = transcript_reporter(&transcript);
    struct silt *db = store_open(disk, options);
    write_items(db, 1, 0, SILT_WRITE_ADDS);
    store_compact(db);
    const struct view *view = manifest_view(db->manifest);
    const struct table *table = range_sorted_store(view_range(view, view_range_count(view) / 2));
    uint64_t damaged = table_id(table);
    sim_disk_flip(disk, image_segment_start(segment_stored(table_segment(table))) + 100, 1);
    expect_ok(silt_close(db));

    options.unit_bytes = 2 * MIB;
    db = store_open(disk, options);
    expect_ok(silt_tidy(db));
    expect(strstr(transcript.text, "damaged block"));
    view = manifest_view(db->manifest);
    expect_equal(view_range_count(view), 3);
    expect_equal(table_id(range_sorted_store(view_range(view, 1))), damaged);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

struct cuts {
    struct sim_disk *disk;
    uint64_t random;
    uint64_t fewest_ranges;
};

static int cut_power(void *context, struct sim_event event) {
    struct cuts *cuts = context;
    if (event.operation == SIM_READ || event.operation == SIM_ANNOUNCE)
        return 0;
    struct sim_disk *left = sim_disk_after_power_loss(cuts->disk, &cuts->random);
    struct transcript transcript = {0};
    struct silt_options options = small;
    options.reporter = transcript_reporter(&transcript);
    struct silt *db = store_open(left, options);
    expect_items(db, NULL, 1, 0);
    store_expect_whole(db);
    cuts->fewest_ranges = min_u64(cuts->fewest_ranges, store_stats(db).ranges);
    expect_ok(silt_close(db));
    sim_disk_free(left);
    return 0;
}

TEST(power_loss_at_any_point_of_a_join_loses_nothing) {
    struct cuts cuts = {store_format(32 * MIB, true, (struct silt_format_options){0}), test_seed(),
                        UINT64_MAX};
    struct silt *db = store_open(cuts.disk, small);
    fill_and_thin_out(db);
    expect_ok(silt_reclaim(db, UINT32_MAX));
    expect_that(store_stats(db).ranges, >, 12);
    sim_disk_set_hook(cuts.disk, cut_power, &cuts);
    expect_ok(silt_tidy(db));
    expect_ok(silt_close(db));
    expect_that(cuts.fewest_ranges, <=, 3);
    sim_disk_free(cuts.disk);
}
