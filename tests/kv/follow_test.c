/* A reader that goes on to later states, and the hint that guides it. The simulation does the same
 * through faults. */
#include "kv/bucket/names.h"
#include "kv/engine/engine.h"
#include "tests/support/store.h"

struct scene {
    struct medium medium;
    struct silt *writer, *reader;
    struct transcript said; /* by the reader */
};

static void set_scene(struct scene *scene) {
    *scene =
        (struct scene){.medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0})};
    scene->writer = medium_open(scene->medium, (struct silt_options){.foreground = true});
    scene->reader = medium_open(
        scene->medium, (struct silt_options){.foreground = true,
                                             .read_only = true,
                                             .cache_directory = "other",
                                             .reporter = transcript_reporter(&scene->said)});
}

static void strike(struct scene *scene) {
    expect_ok(silt_close(scene->reader));
    if (scene->writer)
        expect_ok(silt_close(scene->writer));
    medium_free(scene->medium);
}

/* Large enough for a pack. */
static void publish(struct scene *scene, uint64_t group, uint8_t version) {
    static uint8_t value[200 * KIB];
    random_fill(&(uint64_t){version}, value, sizeof value);
    value[0] = version;
    expect_ok(silt_put(scene->writer, text_key(group, "key"), value, sizeof value));
    expect_ok(silt_sync(scene->writer));
}

static int version_at(const struct scene *scene, const struct silt_snapshot *at, uint64_t group) {
    struct silt_value value = {0};
    int result = silt_get_at(scene->reader, at, text_key(group, "key"), &value);
    result = result ? result : value.data[0];
    free(value.data);
    return result;
}

static int advance(const struct scene *scene, enum silt_look how) {
    struct silt_news news;
    int result = silt_look_ahead(scene->reader, how, &news);
    if (result > 0)
        expect_ok(silt_advance(news.at));
    silt_snapshot_close(news.at);
    return result;
}

static uint64_t requests_of(struct silt *db) {
    struct silt_bucket_stats stats = store_stats(db).bucket;
    return stats.gets + stats.lists + stats.puts + stats.deletes;
}

TEST(a_new_label_comes_with_the_next_state) {
    struct scene scene;
    set_scene(&scene);
    expect_ok(silt_set_label(scene.writer, "new"));
    expect_equal(silt_set_label(scene.reader, "mine"), -EROFS);
    expect_ok(strcmp(store_stats(scene.reader).label, ""));
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), 1);
    expect_ok(strcmp(store_stats(scene.reader).label, "new"));
    strike(&scene);
}

TEST(a_later_state_can_be_read_before_it_becomes_the_present) {
    struct scene scene;
    struct silt_news first, second;
    set_scene(&scene);
    publish(&scene, 1, 1);
    expect_equal(silt_look_ahead(scene.reader, SILT_LOOK_THOROUGHLY, &first), 1);
    publish(&scene, 1, 2);
    expect_equal(silt_look_ahead(scene.reader, SILT_LOOK_THOROUGHLY, &second), 1);
    expect_equal(second.since, first.since);
    expect_equal(version_at(&scene, NULL, 1), -ENOENT);
    expect_equal(silt_advance(first.at), -EINVAL);
    expect_ok(silt_advance(second.at));
    expect_equal(version_at(&scene, NULL, 1), 2);
    expect_equal(version_at(&scene, first.at, 1), 1);
    expect_equal(silt_sequence(scene.reader), silt_sequence(scene.writer));
    silt_snapshot_close(first.at);
    silt_snapshot_close(second.at);
    strike(&scene);
}

TEST(a_brief_look_is_one_request_and_three_find_any_news) {
    struct scene scene;
    set_scene(&scene);
    for (int round = 1; round <= 12; round++) {
        if (!scene.writer)
            scene.writer = medium_open(scene.medium, (struct silt_options){.foreground = true});
        publish(&scene, 1, round);
        if (round % 2)
            store_compact(scene.writer);
        if (round % 3 == 0) {
            expect_ok(silt_close(scene.writer));
            scene.writer = NULL;
        }
        for (int i = 0; i < 3; i++)
            expect_that(advance(&scene, SILT_LOOK_BRIEFLY), >=, 0);
        expect_equal(version_at(&scene, NULL, 1), round);
        uint64_t before = requests_of(scene.reader);
        for (int i = 0; i < round; i++)
            expect_equal(advance(&scene, SILT_LOOK_BRIEFLY), 0);
        expect_equal(advance(&scene, SILT_LOOK_IF_STALE), 0);
        expect_equal(requests_of(scene.reader), before + round);
    }
    expect_equal(scene.said.lines, 0);
    strike(&scene);
}

TEST(objects_that_the_writer_has_removed_are_no_damage_to_a_follower) {
    struct scene scene;
    struct silt_snapshot *kept, *deleted;
    set_scene(&scene);
    publish(&scene, 1, 1);
    expect_ok(silt_snapshot_create(scene.writer, "kept"));
    publish(&scene, 1, 2);
    expect_ok(silt_snapshot_create(scene.writer, "deleted"));
    publish(&scene, 1, 3);
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), 1);
    expect_ok(silt_snapshot_open(scene.reader, "kept", &kept));
    expect_ok(silt_snapshot_open(scene.reader, "deleted", &deleted));

    expect_ok(silt_snapshot_delete(scene.writer, "deleted"));
    publish(&scene, 1, 4);
    store_compact(scene.writer);
    remove_tree("other/copies");
    expect_equal(version_at(&scene, NULL, 1), -ESTALE);
    expect_equal(advance(&scene, SILT_LOOK_IF_STALE), 1);
    expect_equal(version_at(&scene, NULL, 1), 4);
    expect_equal(version_at(&scene, kept, 1), 1);
    expect_equal(version_at(&scene, deleted, 1), -ESTALE);
    expect(!store_stats(scene.reader).needs_check && scene.said.lines == 0);
    silt_snapshot_close(kept);
    silt_snapshot_close(deleted);
    strike(&scene);
}

TEST(a_follower_says_once_that_its_file_system_was_replaced) {
    struct scene scene;
    set_scene(&scene);
    expect_ok(silt_close(scene.writer));
    scene.writer = NULL;
    medium_reformat(scene.medium, (struct silt_format_options){0});
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), -ESTALE);
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), 0);
    expect(scene.said.lines == 1 && strstr(scene.said.text, "made anew"));
    strike(&scene);
}

static void damage(const struct scene *scene, const char *name) {
    sim_objects_put(scene->medium.objects, name, slice_of_text("this is not what was written"));
}

/* The repaired file system uses the lost segments' ids again. */
TEST(a_follower_does_not_go_on_into_a_repair_that_went_back) {
    struct scene scene;
    set_scene(&scene);
    publish(&scene, 1, 1);
    for (int i = 0; i < 2; i++) {
        expect_ok(silt_put(scene.writer, text_key(2, "small"), "1", 1));
        expect_ok(silt_sync(scene.writer));
    }
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), 1);
    damage(&scene, sim_objects_at(scene.medium.objects, 0)->name);
    struct transcript repair = {0};
    struct silt *deposed = scene.writer;
    scene.writer =
        medium_open(scene.medium, (struct silt_options){.foreground = true,
                                                        .takeover = true,
                                                        .accept_loss = true,
                                                        .cache_directory = "third",
                                                        .reporter = transcript_reporter(&repair)});
    publish(&scene, 1, 3);
    expect_equal(advance(&scene, SILT_LOOK_THOROUGHLY), -ESTALE);
    expect(strstr(scene.said.text, "going back"));
    deposed->storage->failed = true;
    expect_equal(silt_close(deposed), -EIO);
    strike(&scene);
}

TEST(a_hint_that_is_damaged_or_missing_misleads_nobody_and_is_written_again) {
    struct scene scene;
    set_scene(&scene);
    for (int round = 1; round <= 2; round++) {
        publish(&scene, 1, round);
        expect_ok(silt_close(scene.writer));
        if (round == 1)
            damage(&scene, HINT_NAME);
        else
            sim_objects_delete(scene.medium.objects, HINT_NAME);
        for (int i = 0; i < 3; i++)
            expect_that(advance(&scene, SILT_LOOK_BRIEFLY), >=, 0);
        expect_equal(version_at(&scene, NULL, 1), round);
        scene.writer = medium_open(scene.medium, (struct silt_options){.foreground = true});
        store_compact(scene.writer);
        expect_equal(sim_objects_find(scene.medium.objects, HINT_NAME)->bytes.size, 16);
    }
    strike(&scene);
}

/* ---- Warming ---- */

static int lead_on(void *context, const struct silt_item *item, bool *has_group, uint64_t *group) {
    *group = item->key.group + 1;
    *has_group = *group <= *(const uint64_t *)context;
    return 0;
}

TEST(warming_fetches_the_groups_that_it_is_led_to_or_says_that_they_cannot_fit) {
    struct scene scene;
    set_scene(&scene);
    for (uint64_t group = 1; group <= 100; group++) {
        publish(&scene, group, group);
        if (group == 90)
            store_compact(scene.writer);
    }
    expect_ok(silt_close(scene.reader));
    scene.reader =
        medium_open(scene.medium, (struct silt_options){.read_only = true,
                                                        .cache_directory = "small",
                                                        .cache_directory_bytes = 16 * MIB});
    uint64_t last = 100;
    struct silt_warming warming = {.visit = lead_on, .context = &last};
    expect_equal(silt_warm(scene.reader, NULL, 1, &warming), -EDQUOT);
    expect_that(store_stats(scene.reader).bucket.bytes_downloaded, <, MIB);

    expect_ok(silt_warm(scene.reader, NULL, 81, &warming));
    expect_equal(warming.done_bytes, warming.needed_bytes);
    expect_that(store_stats(scene.reader).bucket.bytes_downloaded, <, 6 * MIB);
    uint64_t before = requests_of(scene.reader);
    for (uint64_t group = 81; group <= last; group++)
        expect_equal(version_at(&scene, NULL, group), group);
    expect_equal(requests_of(scene.reader), before);
    strike(&scene);
}
