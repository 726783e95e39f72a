/* The engine on a bucket that never fails. The model tests run on one too. */
#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "tests/support/store.h"

TEST(a_full_bucket_refuses_a_put_and_deleting_gives_all_its_space_back) {
    static uint8_t value[20000];
    struct medium medium = medium_format(ON_OBJECTS, 8 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    uint64_t count = 0, random = test_seed();
    int error;
    do {
        random_fill(&random, value, sizeof value);
        error = silt_put(db, (struct silt_key){1, &count, 8}, value, sizeof value);
    } while (!error && ++count);
    expect_equal(error, -ENOSPC);
    expect_ok(silt_sync(db));
    expect_that(sim_objects_bytes(medium.objects), >, 6 * MIB);
    while (count-- > 0)
        expect_ok(silt_delete(db, (struct silt_key){1, &count, 8}));
    store_compact(db);
    expect_ok(silt_close(db));
    expect_that(sim_objects_count(medium.objects), <=, 3); /* the marker, a root, a signing off */
    expect_that(sim_objects_bytes(medium.objects), <, 4 * KIB);
    medium_free(medium);
}

/* It is opened by hand, since resizing must know it for a bucket. */
TEST(a_bucket_keeps_a_new_capacity) {
    struct medium medium = medium_format(ON_OBJECTS, 16 * MIB, (struct silt_format_options){0});
    struct silt_options options = {.foreground = true, .cache_directory = "cache"};
    struct storage *storage;
    struct silt *db;
    expect_ok(bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options, false, &storage));
    expect_ok(engine_open(storage, &options, &db));
    expect_ok(silt_put(db, text_key(1, "kept"), "1", 1));
    expect_ok(silt_resize(db, 32 * MIB));
    expect_ok(silt_close(db));
    db = medium_open(medium, options);
    expect_equal(store_stats(db).capacity_bytes, 32 * MIB);
    expect_ok(silt_get(db, text_key(1, "kept"), NULL));
    expect_ok(silt_close(db));
    medium_free(medium);
}

/* The new writer's sweep needs no commit but its claim. */
TEST(a_deposed_writer_does_not_take_its_swept_packs_for_damage) {
    static uint8_t value[200 * KIB];
    random_fill(&(uint64_t){test_seed()}, value, sizeof value);
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct transcript said = {0};
    struct silt *old = medium_open(
        medium, (struct silt_options){.foreground = true, .reporter = transcript_reporter(&said)});
    expect_ok(silt_put(old, text_key(1, "large"), value, sizeof value));
    struct silt *new = medium_open(
        medium,
        (struct silt_options){.foreground = true, .takeover = true, .cache_directory = "other"});
    expect_equal(silt_sync(old), -EIO);
    expect_that(sim_objects_bytes(medium.objects), >, sizeof value);
    for (int i = 0; i < 4; i++)
        expect_ok(silt_tidy(new));
    expect_that(sim_objects_bytes(medium.objects), <, sizeof value);

    remove_tree("cache/copies");
    struct silt_value found = {0};
    expect_equal(silt_get(old, text_key(1, "large"), &found), -ESTALE);
    int lines = said.lines;
    expect_equal(silt_get(old, text_key(1, "large"), &found), -ESTALE);
    expect_equal(said.lines, lines);
    expect(!store_stats(old).needs_check);
    free(found.data);
    expect_equal(silt_close(old), -EIO);
    expect_ok(silt_close(new));
    medium_free(medium);
}

TEST(the_mark_of_damage_is_in_the_bucket_when_setting_it_returns) {
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    for (int is_set = 1; is_set >= 0; is_set--) {
        expect_ok(silt_mark_needs_check(db, is_set));
        struct silt *reader = medium_open_elsewhere(medium);
        expect_equal(store_stats(reader).needs_check, is_set);
        expect_ok(silt_close(reader));
    }
    expect_ok(silt_close(db));
    medium_free(medium);
}

static bool is_always_idle(struct maintainer *maintainer) {
    (void)maintainer;
    return true;
}

static uint64_t value_bytes_after_a_rest(struct silt *db) {
    while (maintainer_step(db->maintainer, is_always_idle))
        continue;
    return store_stats(db).value_bytes;
}

TEST(an_idle_writer_tidies_only_once_it_has_written) {
    enum { VALUES = 100 };
    static uint8_t value[100 * KIB];
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt_options options = {.foreground = true};
    struct silt *db = medium_open(medium, options);
    for (uint64_t i = 0, random = test_seed(); i < VALUES; i++) {
        random_fill(&random, value, sizeof value);
        expect_ok(silt_put(db, (struct silt_key){1, &i, 8}, value, sizeof value));
    }
    store_compact(db);
    for (uint64_t i = 0; i < VALUES; i++)
        expect_ok(i % 10 < 4 ? silt_delete(db, (struct silt_key){1, &i, 8}) : 0);
    expect_ok(silt_close(db));

    db = medium_open(medium, options);
    expect_that(value_bytes_after_a_rest(db), >=, VALUES * sizeof value);
    expect_ok(silt_put(db, text_key(2, "any"), "", 0));
    expect_that(value_bytes_after_a_rest(db), <, VALUES * sizeof value * 7 / 10);
    expect_ok(silt_close(db));
    medium_free(medium);
}
