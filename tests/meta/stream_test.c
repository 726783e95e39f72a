/* Sending and receiving, between stores whose keys are in different orders. */
#include <errno.h>
#include <stdio.h>

#include "kv/engine/engine.h"
#include "meta/core/volume.h"
#include "meta/item/keys.h"
#include "tests/support/files.h"
#include "tests/support/pipe.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { FILES = 40, FILE_BYTES = 100000 };

static struct workload origin, replica;
static const struct silt_place start;

static void finish(struct buffer *stream) {
    expect_sound(replica.db);
    buffer_free(stream);
    workload_finish(&origin);
    workload_finish(&replica);
}

TEST(a_replica_follows_a_random_workload) {
    workload_start(&origin, store_format(64 << 20, true, (struct silt_format_options){0}),
                   store_tiny_options(), test_seed());
    workload_start(&replica, store_format(64 << 20, true, (struct silt_format_options){.seed = 2}),
                   store_tiny_options(), 0);
    struct buffer stream = {0};
    for (int version = 0; version < 100 * test_scale(); version++) {
        test_context("version %d", version);
        struct file_name name = file_name_of(version), before = file_name_of(version - 1);
        for (uint64_t left = random_skewed(&origin.random, 9); left > 0; left--)
            workload_step(&origin);
        expect_ok(snapshot_create(origin.meta, name.text));
        buffer_free(&stream);
        stream = pipe_send(origin.meta, version ? before.text : NULL, name.text, start);
        expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));

        uint64_t digest;
        expect_ok(live_tree_digest(replica.meta, &digest));
        expect_equal(digest, model_live_digest(&origin.model));
        expect_equal(meta_file_count(replica.meta), meta_file_count(origin.meta));
        expect_ok(meta_reap(replica.meta));
        if (version % 10 == 0)
            expect_sound(replica.db);
        if (version)
            expect(snapshot_delete(origin.meta, before.text) == 0 &&
                   snapshot_delete(replica.meta, before.text) == 0);
    }
    finish(&stream);
}

/* Both have "v1", with FILES files. The origin's "v2" has twice as many. Returns that stream. */
static struct buffer prepare(uint64_t replica_bytes) {
    files_start(&origin, 64 << 20, test_seed());
    files_start(&replica, replica_bytes, test_seed() + 2);
    for (int i = 0; i < 2 * FILES; i++) {
        if (i == FILES)
            expect_ok(snapshot_create(origin.meta, "v1"));
        expect_ok(file_put(origin.meta, i, FILE_BYTES));
    }
    expect_ok(snapshot_create(origin.meta, "v2"));
    struct buffer full = pipe_send(origin.meta, NULL, "v1", start);
    expect_ok(pipe_receive(replica.meta, buffer_slice(&full), NULL));
    buffer_free(&full);
    return pipe_send(origin.meta, "v1", "v2", start);
}

static void expect_version(int number) {
    expect_equal(meta_file_count(replica.meta), 1 + number * FILES);
    expect_equal(store_stats(replica.db).snapshots, number);
    for (int i = 0; i < number * FILES; i++)
        file_expect(replica.meta, i, FILE_BYTES);
    expect_equal(
        meta_lookup(replica.meta, META_ROOT, file_name_of(number * FILES).text, &(struct stat){0}),
        -ENOENT);
}

static void expect_refused(struct slice stream, int error, const char *cause) {
    struct transcript transcript = {0};
    expect_equal(pipe_receive(replica.meta, stream, &transcript), error);
    if (!strstr(transcript.text, cause))
        fail_test("expected \"%s\" in: %s", cause, transcript.text);
}

TEST(a_cut_or_corrupt_stream_changes_nothing) {
    struct buffer stream = prepare(64 << 20);
    uint64_t random = test_seed();
    for (int i = 0; i < 40; i++) {
        size_t offset =
            i % 2 ? stream.size - 1 - random_skewed(&random, 21) : random_skewed(&random, 21);
        test_context("offset %zu", offset);
        expect_refused((struct slice){stream.data, offset}, -ENODATA, "cut short");
        stream.data[offset] ^= 1;
        expect_that(pipe_receive(replica.meta, buffer_slice(&stream), NULL), <, 0);
        stream.data[offset] ^= 1;
        expect_version(1);
    }
    stream.data[stream.size / 2] ^= 1;
    expect_refused(buffer_slice(&stream), -EBADMSG, "corrupt");
    stream.data[stream.size / 2] ^= 1;
    expect_refused(slice_of_text("not a stream of any kind"), -EMEDIUMTYPE, "not a siltfs stream");
    stream.data[8]++;
    expect_refused(buffer_slice(&stream), -EPROTONOSUPPORT, "upgrade");
    stream.data[8]--;
    expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    expect_version(2);
    finish(&stream);
}

TEST(a_stream_that_does_not_fit_the_replica_is_refused) {
    struct buffer stream = prepare(64 << 20);
    expect(file_put(origin.meta, 1000, 1) == 0 && snapshot_create(origin.meta, "v3") == 0);
    struct buffer full = pipe_send(origin.meta, NULL, "v2", start),
                  late = pipe_send(origin.meta, "v2", "v3", start),
                  early = pipe_send(origin.meta, "v1", "v3", start);
    expect_refused(buffer_slice(&full), -ENOTEMPTY, "needs an empty replica");
    expect_refused(buffer_slice(&late), -ENOLINK, "wrong base");
    expect_ok(file_put(replica.meta, 2000, 1));
    expect_refused(buffer_slice(&stream), -ETXTBSY, "local changes");
    file_expect(replica.meta, 2000, 1);
    expect_ok(snapshot_rollback(replica.meta, "v1"));
    expect_version(1);
    expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    expect_refused(buffer_slice(&stream), -EEXIST, "already has this snapshot");
    expect_refused(buffer_slice(&early), -ENOLINK, "the replica is at 'v2'");
    expect_version(2);
    buffer_free(&full);
    buffer_free(&late);
    buffer_free(&early);
    finish(&stream);
}

TEST(a_replica_without_room_stays_as_it_was_and_gets_the_space_back) {
    struct buffer stream = prepare(8 << 20);
    expect_refused(buffer_slice(&stream), -ENOSPC, "no space left");
    expect_version(1);
    expect_ok(file_put(replica.meta, 2000, FILE_BYTES));
    finish(&stream);
}

TEST(a_transfer_resumes_after_power_loss_with_only_the_rest) {
    struct buffer stream = prepare(64 << 20);
    expect_refused((struct slice){stream.data, stream.size * 3 / 4}, -ENODATA, "cut short");
    expect_ok(meta_sync(replica.meta));
    struct sim_disk *left = sim_disk_after_power_loss(replica.disk, &replica.random);
    expect_ok(workload_close(&replica));
    sim_disk_free(replica.disk);
    replica.disk = left;
    workload_open(&replica);
    expect_version(1);
    expect_sound(replica.db);

    struct receipt receipt;
    expect_ok(receive_pending(replica.meta, &receipt));
    struct buffer rest = pipe_send(origin.meta, "v1", "v2", receipt.place);
    expect_that(rest.size, <, stream.size / 2);
    receipt.place.group++;
    struct buffer too_little = pipe_send(origin.meta, "v1", "v2", receipt.place);
    expect_refused(buffer_slice(&too_little), -ESPIPE, "without --resume");
    expect_ok(pipe_receive(replica.meta, buffer_slice(&rest), NULL));
    expect_version(2);
    expect_equal(receive_pending(replica.meta, &receipt), -ENOENT);
    buffer_free(&rest);
    buffer_free(&too_little);
    finish(&stream);
}

TEST(a_local_change_discards_an_unfinished_transfer) {
    struct buffer stream = prepare(64 << 20);
    expect_refused((struct slice){stream.data, stream.size - 1}, -ENODATA, "cut short");
    expect(file_put(replica.meta, 2000, 1) == 0 &&
           meta_unlink(replica.meta, META_ROOT, file_name_of(2000).text) == 0);
    expect_equal(receive_pending(replica.meta, &(struct receipt){0}), -ENOENT);
    expect_version(1);
    store_compact(replica.db);
    expect_that(store_stats(replica.db).value_bytes, <, FILES * FILE_BYTES * 1.1);
    finish(&stream);
}

enum flaw {
    LOST_ENTRY,
    LIVE_ORPHAN,
    FUTURE_ORPHAN,
    LOWERED_COUNTER,
    HUGE_COUNTER,
    LOOP,
    OLD_NUMBER_TWICE,
    NEW_NUMBER_TWICE,
    FLAWS
};

static uint64_t make_directory(uint64_t parent, const char *name) {
    struct stat status;
    expect_ok(meta_make(origin.meta, parent, name, &(struct meta_new){.mode = S_IFDIR}, &status));
    return status.st_ino;
}

/* With its parent record gone for a moment, a directory can be moved below itself. */
static void make_loop(void) {
    uint64_t outer = make_directory(META_ROOT, "outer"), inner = make_directory(outer, "inner");
    struct buffer record = {0};
    expect_ok(item_load(origin.meta, key_of_parent(inner), &record));
    expect_ok(silt_put(origin.db, key_of_parent(inner), "\001x", 2));
    expect_ok(meta_rename(origin.meta,
                          &(struct meta_rename){META_ROOT, "outer", inner, "outer", .flags = 0}));
    expect_ok(silt_put(origin.db, key_of_parent(inner), record.data, record.size));
    buffer_free(&record);
}

/* Makes an empty file that has the given number, and leaves every count right. */
static void make_numbered(uint64_t ino) {
    uint64_t next = origin.meta->next_ino;
    struct buffer value = {0};
    struct inode inode = {0};
    expect_ok(file_put(origin.meta, next + 1000, 0));
    struct file_name name = file_name_of(next + 1000);
    expect_ok(entry_load(origin.meta, META_ROOT, slice_of_text(name.text), &inode));
    inode.ino = ino;
    inode_encode(&inode, &value);
    expect_ok(silt_put(origin.db, text_key(META_ROOT, name.text), value.data, value.size));
    inode_release(&inode);
    buffer_free(&value);
}

static void add_flaw(enum flaw flaw) {
    struct key_space space;
    struct buffer counters = {0};
    uint64_t files = meta_file_count(origin.meta);
    counters_encode((struct counters){flaw == HUGE_COUNTER ? 1ULL << 50 : files, files}, &counters);
    if (flaw == LOST_ENTRY)
        expect_ok(silt_delete(origin.db, text_key(META_ROOT, file_name_of(3).text)));
    else if (flaw == LIVE_ORPHAN || flaw == FUTURE_ORPHAN)
        expect_ok(
            silt_put(origin.db, key_of_orphan(flaw == LIVE_ORPHAN ? 10 : 1000, &space), "", 0));
    else if (flaw == LOOP)
        make_loop();
    else if (flaw == OLD_NUMBER_TWICE)
        make_numbered(entry_peek(origin.meta, META_ROOT, slice_of_text(file_name_of(3).text)));
    else if (flaw == NEW_NUMBER_TWICE)
        make_numbered(origin.meta->next_ino), make_numbered(origin.meta->next_ino - 1);
    else
        expect_ok(silt_put(origin.db, key_of_counters(), counters.data, counters.size));
    buffer_free(&counters);
}

TEST_EACH(a_stream_that_would_break_the_tree_is_refused, FLAWS) {
    struct buffer stream = prepare(64 << 20);
    expect_ok(snapshot_rollback(origin.meta, "v1"));
    add_flaw(_i);
    expect_ok(snapshot_create(origin.meta, "broken"));
    buffer_free(&stream);
    stream = pipe_send(origin.meta, "v1", "broken", start);
    expect_refused(buffer_slice(&stream), -EUCLEAN, "not yield a sound file system");
    expect_version(1);
    finish(&stream);
}

/* An import numbers its files before it stores them, and a snapshot can come between. */
TEST(a_number_that_the_base_had_passed_but_not_used_is_accepted) {
    struct buffer stream = prepare(64 << 20);
    expect_ok(snapshot_rollback(origin.meta, "v1"));
    uint64_t spare = origin.meta->next_ino++;
    for (int round = 0; round < 2; round++) {
        const char *since = round ? "before" : "v1", *name = round ? "after" : "before";
        make_numbered(round ? spare : origin.meta->next_ino);
        expect_ok(snapshot_create(origin.meta, name));
        buffer_free(&stream);
        stream = pipe_send(origin.meta, since, name, start);
        expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    }
    finish(&stream);
}

static int write_after_stalling(void *stream, struct slice bytes) {
    buffer_put_bytes(stream, bytes.data, bytes.size);
    if (bytes.size)
        return STREAM_STALLED;
    struct silt *db = origin.db;
    expect_ok(file_put(origin.meta, 1000 + ((struct buffer *)stream)->size, 1));
    expect(silt_flush(db) == 0 && manifest_view_count(db->manifest) == 1);
    return 0;
}

TEST(a_stalled_sender_holds_no_space) {
    struct buffer stream = prepare(64 << 20), stalled = {0};
    struct meta *base, *snapshot;
    expect(meta_open_snapshot(origin.meta, "v1", &base) == 0 &&
           meta_open_snapshot(origin.meta, "v2", &snapshot) == 0);
    expect_ok(send_stream(base, snapshot, start, write_after_stalling, &stalled));
    expect(slice_equal(buffer_slice(&stalled), buffer_slice(&stream)));
    meta_close(base);
    meta_close(snapshot);
    buffer_free(&stalled);
    finish(&stream);
}

enum rewriting { IN_PLACE, TRUNCATED, RENAMED_OVER, REMADE, REWRITINGS };

static void rewrite(int number, size_t size, enum rewriting how) {
    struct meta *meta = origin.meta;
    struct file_name name = file_name_of(number);
    struct stat status;
    if (how == REMADE)
        expect_ok(meta_unlink(meta, META_ROOT, name.text));
    if (how >= RENAMED_OVER)
        expect_ok(meta_make(meta, META_ROOT, how == REMADE ? name.text : "new",
                            &(struct meta_new){.mode = S_IFREG}, &status));
    else
        expect_ok(meta_lookup(meta, META_ROOT, name.text, &status));
    if (how == TRUNCATED)
        expect_ok(meta_setattr(meta, status.st_ino, META_SET_SIZE, &(struct stat){0}));
    for (size_t done = 0; done < size; done += 10000)
        expect_ok(meta_write(meta, status.st_ino, done, file_content_of(number, size) + done,
                             min_u64(size - done, 10000), 0));
    if (how == RENAMED_OVER)
        expect_ok(meta_rename(
            meta, &(struct meta_rename){META_ROOT, "new", META_ROOT, name.text, .flags = 0}));
    meta_forget(meta, status.st_ino, 1);
}

TEST_EACH(data_that_was_written_again_is_left_out, REWRITINGS) {
    struct buffer stream = prepare(64 << 20);
    expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    for (int round = 0; round < 2; round++) {
        const char *since = round ? "v3" : "v2", *name = round ? "v4" : "v3";
        for (int i = 0; i < FILES; i++) {
            if (round == 0)
                expect_ok(file_put(origin.meta, 1000 + i, 3000));
            if (round == 1)
                rewrite(i, FILE_BYTES, _i), rewrite(1000 + i, 3000, _i);
        }
        expect_ok(snapshot_create(origin.meta, name));
        buffer_free(&stream);
        stream = pipe_send(origin.meta, since, name, start);
        expect_ok(pipe_receive(replica.meta, buffer_slice(&stream), NULL));
    }
    expect_that(stream.size, <, FILES * 300);
    for (int i = 0; i < FILES; i++) {
        file_expect(replica.meta, i, FILE_BYTES);
        file_expect(replica.meta, 1000 + i, 3000);
    }
    finish(&stream);
}

TEST(sending_a_small_change_reads_little_of_a_large_tree) {
    files_start(&origin, 128 << 20, test_seed());
    for (int i = 0; i < 50000; i++)
        expect_ok(file_put(origin.meta, i, 500));
    expect_ok(snapshot_create(origin.meta, "v1"));
    for (int i = 0; i < 5; i++)
        rewrite(i, 400, TRUNCATED);
    expect_ok(snapshot_create(origin.meta, "v2"));
    store_compact(origin.db);
    uint64_t before = store_stats(origin.db).device_reads;
    struct buffer stream = pipe_send(origin.meta, "v1", "v2", start);
    expect_that(store_stats(origin.db).device_reads - before, <, 100);
    buffer_free(&stream);
    workload_finish(&origin);
}
