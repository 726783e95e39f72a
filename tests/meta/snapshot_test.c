/* What snapshots hold, what they give back, and what fsck makes of them. */
#include <errno.h>

#include "kv/base/bits.h"
#include "meta/check/check.h"
#include "meta/item/inode.h"
#include "meta/version/version.h"
#include "tests/support/files.h"
#include "tests/support/test.h"

enum { FILES = 200, FILE_BYTES = 20000 };

static struct workload fs;

static int note_info(void *first, const struct silt_snapshot_info *info) {
    *(struct silt_snapshot_info *)first = *info;
    return 1;
}

static struct silt_snapshot_info oldest(void) {
    struct silt_snapshot_info info;
    expect_equal(silt_snapshot_list(fs.db, true, note_info, &info), 1);
    return info;
}

static void remove_files(int first, int step) {
    for (int i = first; i < FILES; i += step)
        expect_ok(meta_unlink(fs.meta, META_ROOT, file_name_of(i).text));
    expect_ok(meta_reap(fs.meta));
}

/* Every other value is garbage, so the snapshot's have to move. */
TEST(a_snapshot_survives_merges_and_collection_and_deleting_it_frees_what_it_held) {
    files_start(&fs, 64 << 20, test_seed());
    for (int i = 0; i < FILES; i++)
        expect_ok(file_put(fs.meta, i, FILE_BYTES));
    expect_ok(silt_flush(fs.db));
    remove_files(0, 2);
    expect_ok(snapshot_create(fs.meta, "v"));
    expect_equal(oldest().exclusive_bytes, 0);
    remove_files(1, 2);
    expect_that(store_stats(fs.db).value_bytes, >=, FILES * FILE_BYTES);
    store_compact(fs.db);
    uint64_t held = store_stats(fs.db).value_bytes;
    expect(held >= FILES / 2 * FILE_BYTES && held < FILES * 0.55 * FILE_BYTES);
    expect(oldest().exclusive_bytes >= held * 0.95 && oldest().exclusive_bytes <= held * 1.05);

    struct meta *snapshot;
    expect_ok(meta_open_snapshot(fs.meta, "v", &snapshot));
    expect_equal(meta_unlink(snapshot, META_ROOT, file_name_of(1).text), -EROFS);
    expect_ok(snapshot_delete(fs.meta, "v"));
    store_compact(fs.db);
    for (int i = 1; i < FILES; i += 2)
        file_expect(snapshot, i, FILE_BYTES);
    meta_close(snapshot);
    store_compact(fs.db);
    expect_equal(store_stats(fs.db).value_bytes, 0);
    workload_finish(&fs);
}

TEST(no_inode_number_is_used_again_after_a_rollback) {
    struct stat before, after;
    files_start(&fs, 16 << 20, test_seed());
    expect_ok(snapshot_create(fs.meta, "v"));
    expect_ok(meta_make(fs.meta, META_ROOT, "a", &(struct meta_new){.mode = S_IFREG}, &before));
    meta_forget(fs.meta, before.st_ino, 1);
    expect(snapshot_rollback(fs.meta, "v") == 0 && workload_close(&fs) == 0);
    workload_open(&fs);
    expect_ok(meta_make(fs.meta, META_ROOT, "a", &(struct meta_new){.mode = S_IFREG}, &after));
    expect_that(after.st_ino, >, before.st_ino);
    workload_finish(&fs);
}

static int note_large_write(void *offset, struct sim_event event) {
    if (event.operation == SIM_WRITE && event.size >= CHUNK_BYTES)
        *(uint64_t *)offset = event.offset;
    return 0;
}

TEST(fsck_finds_damage_that_only_a_snapshot_has_and_marks_that) {
    struct transcript transcript = {0}, findings = {0};
    uint64_t offset = 0;
    files_start(&fs, 16 << 20, test_seed());
    expect_ok(file_put(fs.meta, 0, FILE_BYTES));
    sim_disk_set_hook(fs.disk, note_large_write, &offset);
    expect_ok(file_put(fs.meta, 1, CHUNK_BYTES));
    sim_disk_set_hook(fs.disk, NULL, NULL);
    expect_ok(snapshot_create(fs.meta, "v"));
    expect(meta_unlink(fs.meta, META_ROOT, file_name_of(1).text) == 0 && meta_reap(fs.meta) == 0);
    expect(silt_flush(fs.db) == 0 && workload_close(&fs) == 0);
    sim_disk_flip(fs.disk, offset + 100, 1);

    fs.options.reporter = transcript_reporter(&transcript);
    workload_open(&fs);
    struct check_options options = {.say = note_finding, .context = &findings};
    struct check_result result;
    expect(check_run(fs.db, &options, &result) == 0 && result.losses > 0);
    expect(strstr(findings.text, "/.snapshots/v/file-1") && !oldest().is_damaged);
    expect(check_repair(fs.db, &options) == 0 && oldest().is_damaged);
    expect_sound(fs.db);
    expect_equal(snapshot_rollback(fs.meta, "v"), -EIO);

    struct meta *snapshot;
    struct stat status;
    expect_ok(meta_open_snapshot(fs.meta, "v", &snapshot));
    file_expect(snapshot, 0, FILE_BYTES);
    expect_ok(meta_lookup(snapshot, META_ROOT, file_name_of(1).text, &status));
    expect_equal(meta_read(snapshot, status.st_ino, 0, file_content_of(0, 0), FILE_BYTES), -EIO);
    meta_close(snapshot);
    workload_finish(&fs);
}

static int note_write(void *offsets, struct sim_event event) {
    if (event.operation == SIM_WRITE)
        numbers_add(offsets, event.offset);
    return 0;
}

/* The tree without the lost batches is sound, so only the store can tell. */
TEST(a_snapshot_whose_batches_are_lost_is_marked_and_an_earlier_one_is_not) {
    struct transcript transcript = {0};
    files_start(&fs, 16 << 20, test_seed());
    expect(file_put(fs.meta, 0, 10) == 0 && snapshot_create(fs.meta, "whole") == 0);
    expect(file_put(fs.meta, 1, 10) == 0 && meta_sync(fs.meta) == 0);
    struct buffer offsets = {0};
    sim_disk_set_hook(fs.disk, note_write, &offsets);
    expect(file_put(fs.meta, 2, 10) == 0 && meta_sync(fs.meta) == 0);
    sim_disk_set_hook(fs.disk, NULL, NULL);
    expect(snapshot_create(fs.meta, "holed") == 0 && workload_close(&fs) == 0);

    for (size_t i = 0; i < numbers_count(&offsets); i++)
        sim_disk_flip(fs.disk, numbers_of(&offsets)[i], 1);
    buffer_free(&offsets);

    fs.options.reporter = transcript_reporter(&transcript);
    fs.options.accept_loss = true;
    workload_open(&fs);
    expect_equal(snapshot_rollback(fs.meta, "holed"), -EIO);
    expect_ok(snapshot_rollback(fs.meta, "whole"));
    file_expect(fs.meta, 0, 10);
    workload_finish(&fs);
}
