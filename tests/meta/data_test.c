/* What file data costs, and files far larger than the model's. */
#include <fcntl.h>
#include <unistd.h>

#include "tests/support/workload.h"

enum { CHUNK = 64 << 10 };

static struct workload fs;
static uint8_t bytes[MIB];

static uint64_t start_with_file(uint64_t size) {
    struct silt_options options = {.foreground = true};
    workload_start(&fs, store_format(256 << 20, true, (struct silt_format_options){0}), options,
                   test_seed());
    struct stat status;
    expect_ok(meta_make(fs.meta, META_ROOT, "file", &(struct meta_new){.mode = S_IFREG}, &status));
    for (uint64_t offset = 0; offset < size; offset += sizeof bytes) {
        random_fill(&fs.random, bytes, sizeof bytes);
        expect_ok(meta_write(fs.meta, status.st_ino, offset, bytes,
                             min_u64(sizeof bytes, size - offset), 0));
    }
    store_compact(fs.db);
    return status.st_ino;
}

static uint64_t live_items(void) {
    expect_ok(meta_reap(fs.meta));
    store_compact(fs.db);
    return store_stats(fs.db).sorted.items - 1; /* less the trash */
}

static void resize(uint64_t ino, off_t size) {
    expect_ok(meta_setattr(fs.meta, ino, META_SET_SIZE, &(struct stat){.st_size = size}));
}

TEST(a_small_file_is_one_item_and_one_read) {
    start_with_file(4096);
    expect_equal(live_items(), 3); /* with the root and the counters */
    expect_ok(workload_close(&fs));
    workload_open(&fs);
    uint64_t reads = store_stats(fs.db).device_reads;
    struct stat status;
    expect_ok(meta_lookup(fs.meta, META_ROOT, "file", &status));
    expect_equal(meta_read(fs.meta, status.st_ino, 0, bytes, sizeof bytes), 4096);
    expect_that(store_stats(fs.db).device_reads - reads, <=, 1);
    expect_that(status.st_blocks, >, 0);
    workload_finish(&fs);
}

TEST(a_small_overwrite_or_append_stores_about_what_it_touched) {
    uint64_t ino = start_with_file(8 << 20), before = store_stats(fs.db).user_bytes_written;
    for (uint64_t i = 0; i < 100; i++)
        expect_ok(meta_write(fs.meta, ino, 4096 * random_below(&fs.random, 2048), bytes, 4096, 0));
    expect_that(store_stats(fs.db).user_bytes_written - before, <, 100 * 4400);

    before = store_stats(fs.db).user_bytes_written;
    for (uint64_t i = 0; i < 10000; i++)
        expect_ok(meta_write(fs.meta, ino, (8 << 20) + 100 * i, bytes, 100, 0));
    expect_that(store_stats(fs.db).user_bytes_written - before, <, 10000 * 1000);
    workload_finish(&fs);
}

TEST(holes_take_no_space_and_are_crossed_quickly) {
    const int64_t far = (int64_t)1 << 50;
    uint64_t ino = start_with_file(CHUNK);
    for (int64_t i = 1; i <= 600; i++)
        expect_ok(meta_write(fs.meta, ino, i * far, "x", 1, 0));
    expect_equal(meta_seek(fs.meta, ino, 0, SEEK_HOLE), CHUNK);
    expect_equal(meta_seek(fs.meta, ino, CHUNK, SEEK_DATA), far);
    expect_that(store_stats(fs.db).used_bytes, <, MIB);

    uint32_t punch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    expect_ok(meta_fallocate(fs.meta, ino, punch, CHUNK, 599 * far));
    expect_equal(meta_seek(fs.meta, ino, CHUNK, SEEK_DATA), 600 * far);
    expect_equal(live_items(), 5);
    expect_equal(meta_write(fs.meta, ino, INT64_MAX, "x", 1, 0), -EFBIG);
    expect_ok(meta_write(fs.meta, ino, INT64_MAX - 1, "x", 1, 0));
    resize(ino, 0);
    expect_equal(live_items(), 3);
    workload_finish(&fs);
}

TEST(cut_data_is_freed_and_does_not_come_back) {
    uint64_t ino = start_with_file(40 << 20);
    resize(ino, 10);
    resize(ino, 40 << 20);
    expect_equal(meta_read(fs.meta, ino, 10, bytes, sizeof bytes), sizeof bytes);
    expect(bytes[0] == 0 && memcmp(bytes, bytes + 1, sizeof bytes - 1) == 0);
    expect_equal(live_items(), 4);
    expect_that(store_stats(fs.db).used_bytes, <, MIB);
    workload_finish(&fs);
}

TEST(an_unlinked_file_lives_until_it_is_forgotten_or_the_store_is_closed) {
    uint64_t ino = start_with_file(4 << 20), items = live_items();
    expect_ok(meta_unlink(fs.meta, META_ROOT, "file"));
    expect_equal(live_items(), items);
    expect_equal(meta_read(fs.meta, ino, 3 << 20, bytes, 100), 100);
    expect_ok(workload_close(&fs));
    workload_open(&fs);
    expect_equal(live_items(), 2);
    workload_finish(&fs);
}

TEST(inode_numbers_are_stable_and_never_reused) {
    uint64_t ino = start_with_file(0);
    struct stat status;
    expect_ok(workload_close(&fs));
    workload_open(&fs);
    expect_ok(meta_lookup(fs.meta, META_ROOT, "file", &status));
    expect_equal(status.st_ino, ino);
    expect_ok(meta_unlink(fs.meta, META_ROOT, "file"));
    expect_ok(workload_close(&fs));
    workload_open(&fs);
    expect_ok(meta_make(fs.meta, META_ROOT, "file", &(struct meta_new){.mode = S_IFREG}, &status));
    expect_that(status.st_ino, >, ino);
    workload_finish(&fs);
}
