/* The search index's use of space and memory, and what it does when it is full or damaged. */
#include "meta/search/index/block.h"
#include "meta/search/index/layout.h"
#include "meta/search/verify.h"
#include "tests/support/search_oracle.h"

static void put_text(struct rig *rig, uint64_t *random, int number, uint64_t words) {
    char path[16];
    struct buffer text = {0};
    snprintf(path, sizeof path, "f%d", number);
    oracle_make_text(random, words, &text);
    rig_put_bytes(rig, path, buffer_slice(&text));
    buffer_free(&text);
}

static void start_with_files(struct rig *rig, uint64_t *random, uint64_t disk_bytes) {
    *rig = (struct rig){.options.foreground = true, .tuning = TINY_TUNING};
    rig_start(rig, disk_bytes);
    for (int i = 0; i < 20; i++)
        put_text(rig, random, i, 400);
    expect_ok(rig_link(rig, "f0", "link"));
    rig_catch_up(rig, false);
}

struct blocks {
    uint64_t count, bytes, largest_bytes;
};

static int add_block(void *context, const struct silt_item *item) {
    struct blocks *blocks = context;
    blocks->count++;
    blocks->bytes += item->value_size;
    blocks->largest_bytes = max_u64(blocks->largest_bytes, item->value_size);
    return 0;
}

static struct blocks blocks_of(struct rig *rig) {
    struct blocks blocks = {0};
    expect_ok(silt_scan(rig->db, GROUP_BLOCKS, 0, SILT_SCAN_VALUES, add_block, &blocks));
    return blocks;
}

/* Words that occur once, so that they are numbered from `first`. */
static void put_unique_words(struct rig *rig, const char *path, int first, int count) {
    struct buffer text = {0};
    for (int i = first; i < first + count; i++) {
        char word[16];
        buffer_put_bytes(&text, word, sprintf(word, "u%07d ", i));
    }
    rig_put_bytes(rig, path, buffer_slice(&text));
    buffer_free(&text);
}

/* ---- Space and memory ---- */

TEST(blocks_split_and_only_frequent_terms_get_their_own) {
    struct rig rig = {.options.foreground = true, .tuning = TINY_TUNING};
    uint64_t random = test_seed();
    rig_start(&rig, 32 * MIB);
    put_unique_words(&rig, "rare", 0, 5000);
    rig_catch_up(&rig, false);
    expect_that(rig_status(&rig).ranges, >, 50);
    expect_equal(blocks_of(&rig).count, rig_status(&rig).ranges);
    expect_that(blocks_of(&rig).largest_bytes, <=, 3 * rig.tuning.block_bytes);

    for (int i = 0; i < 10; i++)
        put_text(&rig, &random, i, 2000);
    rig_catch_up(&rig, false);
    expect_that(blocks_of(&rig).count, >, rig_status(&rig).ranges + 10);
    expect_that(oracle_compare(&rig, &random, 30), >, 0);
    rig_finish(&rig);
}

TEST(memory_stays_within_its_budget_while_a_large_file_is_read) {
    struct rig rig = {.options.foreground = true, .tuning.memory_bytes = 256 * KIB};
    rig_start(&rig, 32 * MIB);
    put_unique_words(&rig, "large", 0, 200000);
    while (search_catch_up(rig.search, silt_sequence(rig.db), false, 0) == 0)
        expect_that(rig_status(&rig).memory_bytes, <=, rig.tuning.memory_bytes);
    expect_hits(&rig, "u0000000 \"u0100000 u0100001\" u0199999", "large");
    rig_finish(&rig);
}

TEST(churn_does_not_make_it_grow_and_deleting_everything_empties_it) {
    struct rig rig;
    uint64_t random = test_seed();
    start_with_files(&rig, &random, 32 * MIB);
    put_unique_words(&rig, "names", 0, 500);
    rig_catch_up(&rig, false);
    struct blocks first = blocks_of(&rig);
    for (int round = 1; round <= 300; round++) {
        put_text(&rig, &random, round % 20, 400);
        if (round % 10 == 0)
            put_unique_words(&rig, "names", round * 500, 500);
        rig_catch_up(&rig, false);
        expect_that(blocks_of(&rig).bytes, <, 2 * first.bytes);
        expect_that(blocks_of(&rig).count, <, 3 * first.count);
    }
    for (int i = 0; i < 20; i++)
        put_text(&rig, &random, i, 0);
    expect_ok(rig_unlink(&rig, "names"));
    rig_catch_up(&rig, true);
    expect_equal(blocks_of(&rig).bytes, 0);
    expect_equal(rig_status(&rig).ranges, 1);
    rig_finish(&rig);
}

TEST(postings_of_a_file_that_was_half_read_at_closing_are_dropped) {
    struct rig rig = {.options.foreground = true, .tuning = TINY_TUNING};
    uint64_t random = test_seed();
    rig_start(&rig, 32 * MIB);
    put_text(&rig, &random, 0, 40000);
    while (rig_count_items(&rig, GROUP_BLOCKS, GROUP_BLOCKS + 1) < 2)
        expect_ok(search_catch_up(rig.search, silt_sequence(rig.db), false, 0));
    rig_reopen(&rig);
    expect_ok(rig_unlink(&rig, "f0"));
    rig_catch_up(&rig, true);
    expect_equal(blocks_of(&rig).bytes, 0);
    rig_finish(&rig);
}

TEST(after_a_rest_a_large_file_is_not_read_again_for_its_last_words) {
    struct rig rig = {.options.foreground = true, .tuning = TINY_TUNING};
    struct buffer text = {0};
    rig_start(&rig, 32 * MIB);
    memset(buffer_extend(&text, 2 * MIB), ' ', 2 * MIB);
    buffer_put_bytes(&text, "last", 4);
    rig_put_bytes(&rig, "large", buffer_slice(&text));
    rig_catch_up(&rig, true);
    rig_reopen(&rig);
    expect_hits(&rig, "last", "large");
    expect_that(store_stats(rig.db).gets, <, text.size / CHUNK_BYTES);
    buffer_free(&text);
    rig_finish(&rig);
}

TEST(off_frees_the_space_and_then_writes_nothing) {
    struct rig rig = {.options.foreground = true};
    uint64_t random = test_seed();
    rig_start(&rig, 64 * MIB);
    put_text(&rig, &random, 0, 600000);
    expect_ok(rig_link(&rig, "f0", "link"));
    store_compact(rig.db);
    uint64_t bytes_without = store_stats(rig.db).used_bytes;
    rig_catch_up(&rig, true);
    store_compact(rig.db);
    uint64_t index_bytes = store_stats(rig.db).used_bytes - bytes_without;
    expect_that(index_bytes, >, 500 * KIB);

    expect_ok(search_turn_off(rig.search));
    store_compact(rig.db);
    expect_that(store_stats(rig.db).used_bytes, <, bytes_without + index_bytes / 10);
    expect_equal(rig_count_items(&rig, SILT_LOCAL_GROUP, GROUP_END), 0);
    rig_reopen(&rig);
    expect_equal(store_stats(rig.db).horizon, SILT_NO_HORIZON);
    expect_equal(rig_try_to_catch_up(&rig, true), -ENOTSUP);
    expect_equal(rig_search(&rig, "w0", "", (struct search_request){0}), -ENOTSUP);
    expect_equal(store_stats(rig.db).user_bytes_written, 0);
    rig_finish(&rig);
}

/* ---- A full image ---- */

static void fill_up(struct rig *rig, uint64_t *random) {
    static uint8_t noise[CHUNK_BYTES];
    uint64_t size = 0;
    for (size_t step = sizeof noise; step >= 16; step /= 4) {
        do
            random_fill(random, noise, step);
        while (rig_write(rig, "filler", size, size, (struct slice){noise, step}) == 0 &&
               (size += step));
    }
}

TEST(on_a_full_image_it_still_answers_and_goes_on_once_there_is_room) {
    struct rig rig;
    uint64_t random = test_seed();
    start_with_files(&rig, &random, 8 * MIB);
    rig_put(&rig, "early", "needle");
    rig_catch_up(&rig, false);
    put_unique_words(&rig, "late", 0, 50000);
    fill_up(&rig, &random);
    for (int opening = 0; opening < 2; opening++) {
        expect_hits(&rig, "needle", "early");
        expect_equal(rig_try_to_catch_up(&rig, true), -ENOSPC);
        expect_hits(&rig, "needle", "early");
        expect(rig_status(&rig).error == -ENOSPC && !rig_status(&rig).is_current);
        rig_reopen(&rig);
    }
    expect_ok(rig_unlink(&rig, "filler"));
    expect_ok(meta_reap(rig.meta));
    rig_catch_up(&rig, true);
    expect_hits(&rig, "needle OR u0049999", "early late");
    expect_that(oracle_compare(&rig, &random, 10), >, 0);
    rig_finish(&rig);
}

/* Reading again under a smaller budget has to merge, as it does after a merge that failed. */
TEST(on_a_full_image_it_answers_even_if_what_it_reads_again_cannot_be_merged) {
    struct rig rig = {.options.foreground = true};
    uint64_t random = test_seed();
    rig_start(&rig, 8 * MIB);
    put_unique_words(&rig, "unmerged", 0, 20000);
    rig_catch_up(&rig, false);
    fill_up(&rig, &random);
    rig.tuning = TINY_TUNING;
    rig_reopen(&rig);
    expect_hits(&rig, "u0019999", "unmerged");
    expect_equal(rig_status(&rig).error, -ENOSPC);
    expect_ok(search_turn_off(rig.search));
    expect_equal(rig_count_items(&rig, SILT_LOCAL_GROUP, GROUP_END), 0);
    rig_finish(&rig);
}

/* ---- Damage ---- */

struct victim {
    uint64_t skipped;
    struct name_space name;
    struct silt_key key;
    struct buffer value;
};

static int take_victim(void *context, const struct silt_item *item) {
    struct victim *victim = context;
    if (victim->skipped-- > 0)
        return 0;
    memcpy(victim->name.bytes, item->key.name, item->key.name_size);
    victim->key = (struct silt_key){item->key.group, victim->name.bytes, item->key.name_size};
    buffer_put_bytes(&victim->value, item->value, item->value_size);
    return 1;
}

static void pick_victim(struct rig *rig, uint64_t *random, uint64_t group, struct victim *victim) {
    *victim =
        (struct victim){.skipped = random_below(random, rig_count_items(rig, group, group + 1))};
    expect_equal(silt_scan(rig->db, group, 0, SILT_SCAN_VALUES, take_victim, victim), 1);
}

/* The state, and then each group up to that of the links. */
enum { KINDS = GROUP_LINKS - SILT_LOCAL_GROUP + 1 };

static uint64_t group_of_kind(struct rig *rig, int kind) {
    return SILT_LOCAL_GROUP + kind + (kind == KINDS - 1 ? rig_find(rig, "link") % LINK_GROUPS : 0);
}

TEST_EACH(fsck_finds_a_garbled_or_missing_item_and_the_index_is_built_afresh, 2 * KINDS - 1) {
    struct rig rig;
    struct victim victim;
    uint64_t random = test_seed();
    start_with_files(&rig, &random, 32 * MIB);
    pick_victim(&rig, &random, group_of_kind(&rig, (_i + 1) / 2), &victim);
    if (_i % 2 == 0 && victim.key.group >= GROUP_LINKS)
        victim.key.name_size--;
    expect_ok(_i % 2 ? silt_delete(rig.db, victim.key)
                     : silt_put(rig.db, victim.key, "\xff\xff", 2));
    rig_close(&rig);

    struct silt *db = store_open(rig.disk, rig.options);
    struct transcript findings = {0};
    struct check_options options = {.say = note_finding, .context = &findings};
    struct check_result result;
    expect_ok(check_run(db, &options, &result));
    expect(result.repairable == 1 && result.losses == 0 && strstr(findings.text, "search index"));
    expect_ok(check_repair(db, &options));
    expect_sound(db);
    expect_ok(silt_close(db));

    rig_open(&rig);
    expect_that(oracle_compare(&rig, &random, 20), >, 0);
    buffer_free(&victim.value);
    rig_finish(&rig);
}

static int ignore_hit(void *context, const struct search_hit *hit) {
    (void)context, (void)hit;
    return 0;
}

TEST(a_search_that_meets_damage_says_so_and_has_the_index_built_afresh) {
    struct rig rig;
    uint64_t random = test_seed();
    struct name_space name;
    start_with_files(&rig, &random, 32 * MIB);
    expect_ok(silt_delete(rig.db, key_of_number(GROUP_DOCUMENTS, 1, &name)));
    expect_ok(silt_delete(rig.db, key_of_number(GROUP_DOCUMENTS, 2, &name)));
    expect_ok(silt_delete(rig.db, key_of_number(GROUP_DOCUMENTS, 3, &name)));
    expect_equal(rig_search(&rig, "w0", "", (struct search_request){.visit = ignore_hit}),
                 -EUCLEAN);
    expect(strstr(rig.transcript.text, "built afresh"));
    expect_that(oracle_compare(&rig, &random, 20), >, 0);
    rig_finish(&rig);
}

/* Such damage may give wrong answers, which is what the store's checksums are there to prevent. */
TEST(any_byte_of_any_item_may_change_without_a_crash_or_a_hang) {
    struct rig sound;
    uint64_t random = test_seed(), noticed = 0;
    start_with_files(&sound, &random, 16 * MIB);
    for (int round = 0; round < 60 * test_scale(); round++) {
        struct rig rig = {sim_disk_copy(sound.disk), sound.options, .tuning = sound.tuning};
        struct victim victim;
        test_context("round %d", round);
        pick_victim(&sound, &random, group_of_kind(&sound, round % (KINDS - 1)), &victim);
        victim.value.data[random_below(&random, victim.value.size)] = random_next(&random);
        rig_open(&rig);
        expect_ok(silt_put(rig.db, victim.key, victim.value.data, victim.value.size));
        noticed += search_verify(rig.db) == -EUCLEAN;
        int error =
            rig_search(&rig, "a* w* \"w0 w1\"", "", (struct search_request){.visit = ignore_hit});
        expect(!error || error == -EUCLEAN);
        for (int i = 0; i < 6; i++)
            put_text(&rig, &random, i, 50);
        error = rig_try_to_catch_up(&rig, true);
        expect(error == 1 || error == -EUCLEAN);
        rig_close(&rig);
        sim_disk_free(rig.disk);
        buffer_free(&victim.value);
    }
    expect_that(noticed, >, 10);
    rig_finish(&sound);
}
