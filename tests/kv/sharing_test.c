/* A shared value must stay whole, and stay single, through whatever moves it. */
#include "kv/engine/engine.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/image/image.h"
#include "tests/support/copies.h"

enum { VALUES = 40, GROUPS = 6 };

/* The first word of a compaction's state. */
enum { MERGING_STAGE = 2 };

static struct transcript said;

static struct silt_options options_with_transcript(void) {
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&said);
    return options;
}

/* Without compression the sizes can be foretold. */
static struct medium format(enum medium_kind kind, uint64_t size) {
    return medium_format(kind, size,
                         (struct silt_format_options){.compression = SILT_COMPRESS_NONE});
}

static struct silt *open_with_copies(struct medium medium) {
    struct silt *db = medium_open(medium, store_tiny_options());
    copies_put(db, 0, VALUES);
    for (uint64_t group = 1; group < GROUPS; group++)
        copies_share(db, group, group - 1, VALUES);
    return db;
}

static void delete_odd(struct silt *db) {
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_delete(db, group, 1, 2, VALUES);
}

static void expect_even_once(struct silt *db) {
    expect_equal(copies_settle(db), VALUES / 2 * COPY_BYTES);
    expect_equal(store_stats(db).value_bytes, VALUES / 2 * COPY_BYTES);
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_expect(db, group, 0, 2, VALUES);
}

static bool is_moving(struct silt *db) {
    return manifest_view(db->manifest)->forwarding != NULL;
}

static void compact_until_moving(struct silt *db) {
    for (struct silt_progress progress = {0}; !is_moving(db);)
        expect(silt_compact(db, &progress) == 0 && !progress.finished);
}

TEST_EACH(values_stay_single_until_their_last_item_goes, 3) {
    store_encrypt_if(_i == 1);
    struct medium medium = format(_i == 2 ? ON_OBJECTS : ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    expect_equal(copies_settle(db), VALUES * COPY_BYTES);
    expect_equal(store_stats(db).shared_bytes, (GROUPS - 1) * VALUES * COPY_BYTES);
    expect_that(store_stats(db).ranges, >=, GROUPS);
    delete_odd(db);
    expect_even_once(db);
    for (uint64_t group = 0; group < GROUPS; group++) {
        expect_equal(copies_settle(db), VALUES / 2 * COPY_BYTES);
        copies_expect(db, group, 0, 2, VALUES);
        copies_delete(db, group, 0, 2, VALUES);
    }
    expect_equal(copies_settle(db), 0);
    expect_equal(store_stats(db).value_segments, 0);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_share_in_a_log_keeps_a_value_that_no_table_has) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = medium_open(medium, store_tiny_options());
    copies_put(db, 0, 1);
    expect_ok(silt_snapshot_create(db, "only"));
    copies_delete(db, 0, 0, 1, 1);
    store_compact(db);
    struct silt_snapshot *at;
    struct silt_batch *batch = silt_batch_new(db);
    expect_ok(silt_snapshot_open(db, "only", &at));
    expect_ok(silt_batch_share(db, batch, copy_key(1, 0), at, copy_key(0, 0)));
    expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
    silt_batch_free(batch);
    silt_snapshot_close(at);
    expect_ok(silt_snapshot_delete(db, "only"));

    /* The merges of a compaction, without its conversions. */
    struct silt_progress progress = {.state = {MERGING_STAGE}};
    while (progress.state[0] == MERGING_STAGE)
        expect_ok(silt_compact(db, &progress));
    expect(store_stats(db).history.count == 0 && store_stats(db).log.items == 1);
    expect_ok(silt_close(db));
    db = medium_open(medium, store_tiny_options());
    copies_put(db, 2, VALUES);
    copies_expect(db, 1, 0, 1, 1);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_batch_shares_a_value_that_has_moved_since_it_was_made) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    struct silt_batch *batch = silt_batch_new(db);
    for (uint64_t i = 0; i < VALUES; i += 2)
        expect_ok(silt_batch_share(db, batch, copy_key(GROUPS, i), NULL, copy_key(0, i)));
    expect_equal(silt_batch_share(db, batch, copy_key(GROUPS, 1), NULL, copy_key(0, VALUES)),
                 -ENOENT);
    delete_odd(db);
    store_compact(db);
    expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
    silt_batch_free(batch);
    expect_even_once(db);
    copies_expect(db, GROUPS, 0, 2, VALUES);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(shares_that_are_made_during_a_move_follow_it) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    delete_odd(db);
    compact_until_moving(db);
    struct silt_batch *batch = silt_batch_new(db);
    for (uint64_t i = 0; i < VALUES; i += 2)
        expect_ok(silt_batch_share(db, batch, copy_key(GROUPS, i), NULL, copy_key(GROUPS - 1, i)));
    expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
    silt_batch_free(batch);
    expect(is_moving(db));
    expect_ok(silt_close(db));
    db = medium_open(medium, store_tiny_options());
    expect_ok(silt_tidy(db));
    expect_even_once(db);
    copies_expect(db, GROUPS, 0, 2, VALUES);
    expect_ok(silt_close(db));
    medium_free(medium);
}

struct cuts {
    struct sim_disk *disk;
    uint64_t random;
    int count, during_moves;
};

static int cut_power(void *context, struct sim_event event) {
    struct cuts *cuts = context;
    if (event.operation != SIM_SYNC || !random_one_in(&cuts->random, 3))
        return 0;
    struct sim_disk *left = sim_disk_after_power_loss(cuts->disk, &cuts->random);
    struct silt *db = store_open(left, options_with_transcript());
    test_context("cut %d", ++cuts->count);
    cuts->during_moves += is_moving(db);
    expect_even_once(db);
    expect_ok(silt_close(db));
    sim_disk_free(left);
    return 0;
}

TEST_EACH(power_loss_during_collection_leaves_values_single, 2) {
    store_encrypt_if(_i);
    struct medium medium = format(ON_FILE, 16 * MIB);
    struct silt *db = open_with_copies(medium);
    delete_odd(db);
    expect_ok(silt_sync(db));
    struct cuts cuts = {medium.disk, test_seed(), 0, 0};
    sim_disk_set_hook(medium.disk, cut_power, &cuts);
    store_compact(db);
    sim_disk_set_hook(medium.disk, NULL, NULL);
    expect_that(cuts.during_moves, >, 5);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST_EACH(a_damaged_forwarding_loses_nothing, 2) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    delete_odd(db);
    compact_until_moving(db);
    const struct segment *segment = forwarding_segment(manifest_view(db->manifest)->forwarding);
    sim_disk_flip(medium.disk, image_segment_start(segment_stored(segment)) + 9, 1);
    expect_ok(silt_close(db));
    db = medium_open(medium, options_with_transcript());
    if (_i) {
        struct silt_findings findings = store_verify(db);
        expect(findings.repairable == 1 && findings.losses == 0);
        expect_ok(silt_repair(db, SILT_REPAIR_SAFELY));
        store_expect_whole(db);
    }
    expect_even_once(db);
    expect(strstr(said.text, "list of moved values"));
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST_EACH(verifying_finds_a_wrong_count_and_repair_puts_it_right, 2) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    store_compact(db);
    struct value_segment *values = view_value(manifest_view(db->manifest), 0);
    if (_i)
        segment_set_shared(values->segment, false);
    else
        values->counted_bytes /= 2;
    expect_ok(writer_recommit(db->writer));
    expect_ok(silt_close(db));
    db = medium_open(medium, options_with_transcript());
    struct silt_findings findings = store_verify(db);
    expect(findings.repairable == 1 && findings.losses == 0);
    expect_ok(silt_repair(db, SILT_REPAIR_SAFELY));
    expect_equal(copies_settle(db), VALUES * COPY_BYTES);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int try_put(struct silt *db, uint64_t number) {
    struct slice value = copy_value(hash_mix(number), COPY_BYTES);
    return silt_put(db, copy_key(0, number), value.data, value.size);
}

static int try_share(struct silt *db, uint64_t group, uint64_t number) {
    struct silt_batch *batch = silt_batch_new(db);
    expect_ok(silt_batch_share(db, batch, copy_key(group, number), NULL, copy_key(0, number)));
    int error = silt_write(db, batch, SILT_WRITE_ADDS);
    silt_batch_free(batch);
    return error;
}

/* Returns the number that there was no room for, of which no copy is left. */
static uint64_t fill_with_copies(struct silt *db, uint64_t number) {
    for (;; number++) {
        int error = try_put(db, number);
        for (uint64_t group = 1; !error && group < GROUPS; group++)
            error = try_share(db, group, number);
        if (!error)
            continue;
        expect_equal(error, -ENOSPC);
        for (uint64_t group = 0; group < GROUPS; group++)
            copies_delete(db, group, number, 1, number + 1);
        return number;
    }
}

TEST_EACH(a_full_store_of_shared_values_gives_back_what_is_deleted, 2) {
    struct medium medium = format(_i ? ON_FILE : ON_BLOCK_DEVICE, 16 * MIB);
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    uint64_t count = fill_with_copies(db, 0);
    expect_that(count * COPY_BYTES, >, 13 * MIB);
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_delete(db, group, 1, 2, count);
    uint64_t end = fill_with_copies(db, count);
    expect_that(end - count, >, count * 45 / 100);
    expect_equal(copies_settle(db), (end - count / 2) * COPY_BYTES);
    for (uint64_t group = 0; group < GROUPS; group++) {
        copies_expect(db, group, 0, 2, count);
        copies_expect(db, group, count, 1, end);
    }
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(shrinking_moves_shared_values_and_dictionaries_once) {
    struct medium medium = format(ON_FILE, 64 * MIB);
    struct silt *db = medium_open(medium, store_tiny_options());
    copies_put(db, GROUPS, 12 * MIB / COPY_BYTES);
    expect_ok(silt_pack(db, &(struct silt_packing){0}));
    for (uint64_t i = 0; i < 10 * MIB / COPY_BYTES; i++) {
        struct slice value = copy_value(~i, COPY_BYTES);
        expect_ok(silt_put(db, copy_key(GROUPS + 1, i), value.data, value.size));
    }
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_share(db, group, GROUPS, VALUES);
    copies_delete(db, GROUPS, 0, 1, 12 * MIB / COPY_BYTES);
    store_compact(db);
    copies_delete(db, GROUPS + 1, 0, 1, 10 * MIB / COPY_BYTES);
    uint64_t before = copies_settle(db);
    expect_ok(silt_resize(db, 8 * MIB));
    expect_ok(silt_close(db));
    db = medium_open(medium, store_tiny_options());
    expect_equal(copies_settle(db), before);
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_expect(db, group, 0, 1, VALUES);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int note_exclusive(void *sizes, const struct silt_snapshot_info *info) {
    ((uint64_t *)sizes)[info->name[0] - 'a'] = info->exclusive_bytes;
    return 0;
}

TEST(a_snapshot_holds_only_the_values_that_nothing_else_shares) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    uint64_t sizes[1];
    expect_ok(silt_snapshot_create(db, "a"));
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_delete(db, group, group ? 0 : 10, 1, VALUES);
    store_compact(db);
    expect_ok(silt_snapshot_list(db, true, note_exclusive, sizes));
    expect_equal(sizes[0] / COPY_BYTES, VALUES - 10);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_store_without_sharing_copies_until_it_is_enabled) {
    struct medium medium = medium_format(
        ON_FILE, 32 * MIB,
        (struct silt_format_options){.compression = SILT_COMPRESS_NONE, .without_sharing = true});
    struct silt *db = open_with_copies(medium);
    expect_equal(copies_settle(db), GROUPS * VALUES * COPY_BYTES);
    expect(!store_stats(db).has_sharing &&
           !image_superblock(image_of(db->storage))->root.has_sharing);
    expect_ok(silt_enable_sharing(db));
    copies_share(db, GROUPS, 0, VALUES);
    expect_ok(silt_close(db));
    db = medium_open(medium, store_tiny_options());
    expect(store_stats(db).has_sharing &&
           image_superblock(image_of(db->storage))->root.has_sharing);
    expect_equal(copies_settle(db), GROUPS * VALUES * COPY_BYTES);
    copies_expect(db, GROUPS, 0, 1, VALUES);
    expect_ok(silt_close(db));
    medium_free(medium);
}

/* The lender's only record is lost, so nothing says that its log has any values. */
TEST(a_share_of_what_a_damaged_log_has_lost_is_lost_too) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    expect(try_put(db, 0) == 0 && silt_snapshot_create(db, "ends the log") == 0);
    expect(try_share(db, 1, 0) == 0 && silt_sync(db) == 0);
    const struct log_store *log = manifest_view(db->manifest)->logs[0];
    uint64_t frames = image_segment_start(segment_stored(log_store_segment(log))) +
                      writer_log_ends(db->writer, log).frames;
    expect_ok(silt_close(db));
    sim_disk_flip(medium.disk, frames - 1, 1);
    for (int opening = 0; opening < 2; opening++) {
        db = medium_open(medium, options_with_transcript());
        store_compact(db);
        struct silt_value value = {0};
        expect_equal(silt_get(db, copy_key(1, 0), &value), -EIO);
        free(value.data);
        expect_ok(silt_close(db));
    }
    medium_free(medium);
}

static void merge_ranges(struct silt *db) {
    for (struct silt_progress progress = {0}; progress.state[0] <= MERGING_STAGE;)
        expect_ok(silt_compact(db, &progress));
}

static int limit_syncs(void *count, struct sim_event event) {
    expect_that(*(int *)count += event.operation == SIM_SYNC, <, 2000);
    return 0;
}

/* More than one move's worth of the segment's values are that range's alone. */
TEST(collection_goes_around_a_damaged_range) {
    struct medium medium = medium_format(ON_FILE, 32 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, store_tiny_options());
    static uint8_t value[8 * KIB];
    struct silt_batch *batch = silt_batch_new(db);
    for (uint64_t i = 0; i < 100; i++) {
        store_u64(value, i);
        silt_batch_put(batch, copy_key(0, i), value, sizeof value);
    }
    for (uint64_t i = 0; i < VALUES; i++)
        silt_batch_put(batch, copy_key(1, i), copy_value(hash_mix(i), COPY_BYTES).data, COPY_BYTES);
    expect_ok(silt_write(db, batch, SILT_WRITE_ADDS));
    silt_batch_free(batch);
    for (uint64_t group = 2; group < GROUPS; group++)
        copies_share(db, group, 1, 1);
    copies_delete(db, 1, 0, 1, VALUES);
    merge_ranges(db);
    manifest_lock(db->manifest);
    expect_equal(maintainer_count(db->maintainer, 0), 1);
    manifest_unlock(db->manifest);
    const struct table *table = view_range(manifest_view(db->manifest), 0)->tables[0];
    sim_disk_flip(medium.disk, image_segment_start(segment_stored(table_segment(table))) + 30, 1);
    expect_ok(silt_close(db));

    db = medium_open(medium, options_with_transcript());
    int syncs = 0;
    expect_that(store_stats(db).ranges, >, 1);
    sim_disk_set_hook(medium.disk, limit_syncs, &syncs);
    expect(silt_tidy(db) == 0 && store_stats(db).needs_check);
    copies_expect(db, GROUPS - 1, 0, 1, 1);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int fail_reads(void *count, struct sim_event event) {
    return event.operation == SIM_READ && (*(int *)count)-- > 0 ? -EIO : 0;
}

TEST(a_census_that_cannot_read_is_taken_again) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium);
    delete_odd(db);
    merge_ranges(db);
    expect_ok(silt_close(db));
    db = medium_open(medium, options_with_transcript());
    int failures = 20;
    sim_disk_set_hook(medium.disk, fail_reads, &failures);
    expect(silt_tidy(db) == 0 && failures <= 0);
    expect_ok(silt_close(db));
    db = medium_open(medium, store_tiny_options());
    expect_even_once(db);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int end_the_sharing(void *context, struct sim_event event) {
    struct silt **waiting = context, *db = event.operation == SIM_READ ? *waiting : NULL;
    if (!db)
        return 0;
    *waiting = NULL;
    for (uint64_t group = 1; group < GROUPS; group++)
        copies_delete(db, group, 0, 1, VALUES);
    return silt_tidy(db);
}

TEST(verifying_is_not_misled_by_a_later_census) {
    struct medium medium = format(ON_FILE, 32 * MIB);
    struct silt *db = open_with_copies(medium), *waiting = db;
    store_compact(db);
    struct silt_findings findings = {0};
    for (struct silt_progress progress = {0}; !progress.finished;) {
        if (progress.done > store_stats(db).ranges)
            sim_disk_set_hook(medium.disk, end_the_sharing, (void *)&waiting);
        expect_ok(silt_verify(db, &progress, &findings));
    }
    expect(!waiting && findings.repairable == 0);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_follower_sees_just_the_shares_that_there_are_and_can_make_none) {
    struct medium medium = format(ON_OBJECTS, 32 * MIB);
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    expect_ok(silt_upload(db));
    struct silt *follower = medium_open_elsewhere(medium);
    for (uint64_t i = 0; i < 8; i++) {
        expect(try_put(db, i) == 0 && (i < 4 || try_share(db, 1, i) == 0));
        expect_ok(i % 2 ? storage_upload(db->storage, UPLOAD_CHANGES) : silt_upload(db));
        struct silt_news news;
        expect_equal(silt_look_ahead(follower, SILT_LOOK_THOROUGHLY, &news), 1);
        struct silt_batch *batch = silt_batch_new(follower);
        expect_ok(silt_batch_share(follower, batch, copy_key(2, i), news.at, copy_key(0, i)));
        expect_equal(silt_write(follower, batch, SILT_WRITE_ADDS), -EROFS);
        silt_batch_free(batch);
        expect_ok(silt_advance(news.at));
        silt_snapshot_close(news.at);
        expect_equal(store_stats(follower).shared_bytes, store_stats(db).shared_bytes);
    }
    expect(silt_close(follower) == 0 && silt_close(db) == 0);
    medium_free(medium);
}

enum { CHURN_GROUPS = 12, CHURN_NAMES = 400 };

static struct slice churned_value(uint32_t seed) {
    return copy_value(hash_mix(seed), seed % 3 ? COPY_BYTES - seed % 5000 : 1500);
}

/* Returns 0 or -ENOSPC, which only deleting may not give. */
static int churn(struct silt *db, uint32_t seeds[CHURN_GROUPS][CHURN_NAMES], uint64_t *random) {
    uint64_t group = random_below(random, CHURN_GROUPS), number = random_below(random, CHURN_NAMES);
    uint64_t choice = random_below(random, 10000);
    uint32_t seed = 1 + random_below(random, 6000);
    int error = 0;
    if (choice < 5000) {
        struct slice value = churned_value(seed);
        error = silt_put(db, copy_key(group, number), value.data, value.size);
    } else if (choice < 7500) {
        seed = seeds[0][number];
        if (!seed)
            return 0;
        error = try_share(db, group, number);
    } else if (choice < 9990) {
        expect_ok(silt_delete(db, copy_key(group, number)));
        seed = 0;
    } else {
        return choice < 9995 ? silt_shorten(db) : silt_pack(db, &(struct silt_packing){0});
    }
    seeds[group][number] = error ? seeds[group][number] : seed;
    return error;
}

TEST_EACH(a_store_that_is_kept_full_can_always_delete, 3) {
    static uint32_t seeds[CHURN_GROUPS][CHURN_NAMES];
    store_encrypt_if(_i == 2);
    struct medium medium = format(_i ? ON_FILE : ON_BLOCK_DEVICE, 8 * MIB);
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    uint64_t random = test_seed() + _i, refusals = 0;
    for (int step = 0; step < 12000 * test_scale(); step++) {
        test_context("step %d", step);
        int error = churn(db, seeds, &random);
        expect(error == 0 || error == -ENOSPC);
        refusals += error != 0;
    }
    struct silt_value value = {0};
    for (int i = 0; i < CHURN_GROUPS * CHURN_NAMES; i++) {
        uint32_t seed = seeds[i / CHURN_NAMES][i % CHURN_NAMES];
        struct silt_key key = copy_key(i / CHURN_NAMES, i % CHURN_NAMES);
        expect_equal(silt_get(db, key, &value), seed ? 0 : -ENOENT);
        expect(!seed || slice_equal((struct slice){value.data, value.size}, churned_value(seed)));
        expect_ok(silt_delete(db, key));
    }
    free(value.data);
    expect(refusals > 0 && copies_settle(db) == 0);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_table_may_point_to_terabytes) {
    enum { SHARES = 70000 };
    struct medium medium = format(ON_FILE, 256 * MIB);
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    static uint8_t value[SILT_VALUE_MAX];
    expect(silt_put(db, copy_key(0, 0), value, sizeof value) == 0 && silt_flush(db) == 0);
    struct silt_batch *batch = silt_batch_new(db);
    for (uint64_t i = 0; i < SHARES; i++)
        expect_ok(silt_batch_share(db, batch, copy_key(1, i), NULL, copy_key(0, 0)));
    expect(silt_write(db, batch, SILT_WRITE_ADDS) == 0 && silt_flush(db) == 0);
    silt_batch_free(batch);
    expect_ok(silt_close(db));
    db = medium_open(medium, (struct silt_options){.foreground = true});
    expect_equal(store_stats(db).shared_bytes, (uint64_t)SHARES * SILT_VALUE_MAX);
    expect_ok(silt_close(db));
    medium_free(medium);
}
