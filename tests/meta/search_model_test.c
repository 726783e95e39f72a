/* The search index against an oracle, through all that can happen to a tree. */
#include <stdatomic.h>

#include "meta/search/query/query.h"
#include "meta/version/version.h"
#include "tests/support/search_oracle.h"

/* A search with no patience takes one step, and so leaves the index in the middle of something. */
static void change_some(struct rig *rig, uint64_t *random, int changes) {
    for (int i = 0; i < changes; i++) {
        oracle_change(rig, random);
        if (random_one_in(random, 2))
            expect_that(search_catch_up(rig->search, silt_sequence(rig->db), false, 0), >=, 0);
    }
}

static void roll_back(struct rig *rig) {
    rig_reopen(rig);
    expect_ok(snapshot_rollback(rig->meta, "s"));
    rig_reopen(rig);
}

static void upset(struct rig *rig, uint64_t *random) {
    uint64_t choice = random_below(random, 20);
    if (choice < 8) {
        rig_reopen(rig);
    } else if (choice < 10) {
        roll_back(rig);
    } else if (choice < 13) {
        expect_ok(snapshot_delete(rig->meta, "s"));
        expect_ok(snapshot_create(rig->meta, "s"));
    } else if (choice < 15) {
        store_compact(rig->db);
    } else if (choice == 15) {
        expect_ok(search_turn_off(rig->search));
        expect_ok(search_turn_on(rig->search));
    }
}

TEST_EACH(answers_are_the_oracles_whatever_happens, 3) {
    struct rig rig = {.options = store_tiny_options(),
                      .tuning = _i == 2 ? (struct search_tuning){0} : TINY_TUNING};
    uint64_t random = test_seed() + _i, hits = 0;
    rig_start(&rig, 64 * MIB);
    expect_ok(snapshot_create(rig.meta, "s"));
    for (int round = 0; round < 80 * test_scale(); round++) {
        test_context("round %d", round);
        change_some(&rig, &random, 1 + (int)random_skewed(&random, 6));
        upset(&rig, &random);
        if (random_one_in(&random, 2))
            hits += oracle_compare(&rig, &random, 12);
        if (random_one_in(&random, 20))
            expect_sound(rig.db);
    }
    expect_that(hits, >, 200);
    expect_equal(rig.transcript.lines, 0);
    rig_finish(&rig);
}

TEST(a_read_only_opening_answers_from_what_it_reads_again) {
    struct rig rig = {.options = store_tiny_options(), .tuning = TINY_TUNING};
    uint64_t random = test_seed();
    rig_start(&rig, 64 * MIB);
    change_some(&rig, &random, 200);
    oracle_compare(&rig, &random, 0);
    rig_put(&rig, "last", "unmerged");
    rig_catch_up(&rig, false);
    rig.options.read_only = true;
    rig_reopen(&rig);
    expect(rig_status(&rig).is_current);
    expect_hits(&rig, "unmerged", "last");
    expect_that(oracle_compare(&rig, &random, 100), >, 0);

    rig.options.read_only = false;
    rig_reopen(&rig);
    rig_put(&rig, "last", "changed");
    rig.options.read_only = true;
    rig_reopen(&rig);
    expect_equal(rig_try_to_catch_up(&rig, false), -EROFS);
    expect_hits(&rig, "unmerged OR changed", "");
    rig_finish(&rig);
}

TEST(an_index_that_has_followed_a_deletion_is_current_and_writes_no_more) {
    struct rig rig = {.options.foreground = true};
    rig_start(&rig, 16 * MIB);
    rig_put(&rig, "f", "text");
    rig_catch_up(&rig, true);
    expect_ok(rig_unlink(&rig, "f"));
    rig_catch_up(&rig, true);
    uint64_t sequence = silt_sequence(rig.db);
    rig_catch_up(&rig, true);
    expect_equal(silt_sequence(rig.db), sequence);
    rig.options.read_only = true;
    rig_reopen(&rig);
    rig_catch_up(&rig, false);
    rig_finish(&rig);
}

/* ---- Streams ---- */

struct transfer {
    struct buffer stream;
    struct cursor unread;
    struct rig *replica;
    uint64_t *random;
};

static int write_stream(void *context, struct slice bytes) {
    buffer_put_bytes(&((struct transfer *)context)->stream, bytes.data, bytes.size);
    return 0;
}

/* Until the stream ends, the tree and its index are as they were. */
static int read_stream(void *context, void *data, size_t size) {
    struct transfer *transfer = context;
    struct slice bytes = cursor_bytes(&transfer->unread, size);
    if (transfer->unread.failed)
        return -ENODATA;
    memcpy(data, bytes.data, size);
    oracle_compare(transfer->replica, transfer->random, 2);
    return 0;
}

static int receive(struct transfer *transfer, size_t size) {
    struct receipt receipt;
    transfer->unread = cursor_over((struct slice){transfer->stream.data, size});
    struct receive_options options = {
        read_stream, transfer, .reporter = transcript_reporter(&transfer->replica->transcript)};
    return receive_stream(transfer->replica->meta, &options, &receipt);
}

TEST(a_replicas_index_follows_what_it_receives) {
    struct rig source = {.options = store_tiny_options()};
    struct rig replica = {.options = store_tiny_options(), .tuning = TINY_TUNING};
    uint64_t random = test_seed(), hits = 0;
    struct meta *base = NULL, *snapshot;
    rig_start(&source, 64 * MIB);
    rig_start(&replica, 64 * MIB);
    for (char name[] = "a"; *name < 'i'; ++*name, base = snapshot) {
        struct transfer transfer = {.replica = &replica, .random = &random};
        change_some(&source, &random, 60);
        expect_ok(snapshot_create(source.meta, name));
        expect_ok(meta_open_snapshot(source.meta, name, &snapshot));
        expect_ok(send_stream(base, snapshot, (struct silt_place){0}, write_stream, &transfer));
        if (*name % 2 == 0) {
            expect_equal(receive(&transfer, transfer.stream.size - 1), -ENODATA);
            rig_reopen(&replica);
        }
        expect_ok(receive(&transfer, transfer.stream.size));
        hits += oracle_compare(&replica, &random, 30);
        meta_close(base);
        buffer_free(&transfer.stream);
    }
    expect_that(hits, >, 0);
    meta_close(base);
    rig_finish(&source);
    rig_finish(&replica);
}

/* ---- Races ---- */

TEST(a_file_that_changed_while_it_was_read_is_read_again_after_a_rollback) {
    struct rig rig = {.options.foreground = true};
    uint64_t random = test_seed();
    struct buffer text = {0};
    rig_start(&rig, 64 * MIB);
    rig_catch_up(&rig, false);
    oracle_make_text(&random, 120000, &text);
    buffer_put_bytes(&text, "before", 6);
    rig_put_bytes(&rig, "f", buffer_slice(&text));
    expect_ok(snapshot_create(rig.meta, "s"));
    uint64_t sequence = silt_sequence(rig.db);
    while (rig_status(&rig).memory_bytes == 0)
        expect_ok(search_catch_up(rig.search, sequence, false, 0));
    expect_ok(rig_write(&rig, "f", text.size, text.size - 6,
                        (struct slice){(const uint8_t *)"during", 6}));
    expect_equal(search_catch_up(rig.search, sequence, false, UINT64_MAX), 1);
    expect_hits(&rig, "during", "f");
    expect_equal(search_catch_up(rig.search, sequence, true, UINT64_MAX), 1);
    roll_back(&rig);
    rig_catch_up(&rig, false);
    expect_hits(&rig, "before -during", "f");
    buffer_free(&text);
    rig_finish(&rig);
}

TEST(an_index_that_is_behind_names_no_file_that_has_gone_or_been_replaced) {
    struct rig rig = {.options.foreground = true};
    rig_start(&rig, 16 * MIB);
    expect_ok(rig_make(&rig, "d", S_IFDIR));
    const char *const paths[] = {"kept", "unlinked", "replaced", "d/removed"};
    for (int i = 0; i < COUNT_OF(paths); i++)
        rig_put(&rig, paths[i], "old");
    rig_catch_up(&rig, false);
    rig_put(&rig, "saved", "new");
    expect_ok(rig_rename(&rig, "saved", "replaced", 0));
    expect_ok(rig_unlink(&rig, "unlinked"));
    expect_ok(rig_remove_tree(&rig, "d"));
    expect_hits(&rig, "old", "kept");
    rig_finish(&rig);
}

struct asker {
    struct rig *rig;
    atomic_bool stops;
};

static int count_hit(void *count, const struct search_hit *hit) {
    *(int *)count += hit->line_number == 0 && hit->path.size == strlen("steady");
    return 0;
}

static void *keep_asking(void *context) {
    struct asker *asker = context;
    while (!asker->stops) {
        int count = 0;
        struct search_request request = {.with_lines = true, .visit = count_hit, .context = &count};
        expect_that(search_catch_up(asker->rig->search, silt_sequence(asker->rig->db), false, 0),
                    >=, 0);
        expect_ok(rig_search(asker->rig, "always OR w100", "", request));
        expect_that(count, >=, 1);
    }
    return NULL;
}

TEST(writers_askers_and_the_indexs_threads_can_work_at_once) {
    struct rig rig = {.options = store_tiny_options(), .tuning = TINY_TUNING};
    uint64_t random = test_seed();
    rig.options.foreground = false;
    rig_start(&rig, 64 * MIB);
    rig_put(&rig, "steady", "always");
    rig_catch_up(&rig, false);
    struct asker asker = {.rig = &rig};
    pthread_t thread;
    expect_ok(pthread_create(&thread, NULL, keep_asking, &asker));
    change_some(&rig, &random, 200 * test_scale());
    asker.stops = true;
    expect_ok(pthread_join(thread, NULL));
    expect_that(oracle_compare(&rig, &random, 50), >, 0);
    rig_finish(&rig);
}
