/* Files that are made without a name, and the space that they hold. */
#include "meta/core/volume.h"
#include "tests/support/files.h"
#include "tests/support/test.h"

static struct workload workload;
static const uint8_t bytes[3 * CHUNK_BYTES] = {1, [sizeof bytes - 1] = 2};

static uint64_t make_nameless(void) {
    struct stat made;
    files_start(&workload, 64 << 20, test_seed());
    expect_ok(
        meta_make(workload.meta, META_ROOT, NULL, &(struct meta_new){.mode = S_IFREG}, &made));
    expect_ok(meta_write(workload.meta, made.st_ino, 0, bytes, sizeof bytes, 0));
    expect_equal(meta_file_count(workload.meta), 1);
    return made.st_ino;
}

static int count_item(void *count, const struct silt_item *item) {
    (void)item;
    ++*(int *)count;
    return 0;
}

static int items_after_reaping(uint64_t ino) {
    int count = 0;
    reaper_wake(workload.meta->reaper);
    expect_ok(meta_reap(workload.meta));
    expect_ok(silt_scan(workload.db, ino, 0, SILT_SCAN_KEYS, count_item, &count));
    expect_sound(workload.db);
    return count;
}

TEST(its_data_goes_with_its_last_reference) {
    uint64_t ino = make_nameless();
    expect_equal(items_after_reaping(ino), 3);
    meta_forget(workload.meta, ino, 1);
    expect_equal(items_after_reaping(ino), 0);
    workload_finish(&workload);
}

TEST(its_data_goes_at_the_next_opening_and_its_number_is_not_used_again) {
    uint64_t ino = make_nameless();
    struct silt_options options = workload.meta->options;
    meta_close(workload.meta);
    expect_ok(meta_open(workload.db, &options, &workload.meta));
    expect_that(workload.meta->next_ino, >, ino);
    expect_equal(items_after_reaping(ino), 0);
    workload_finish(&workload);
}

TEST(a_name_saves_it_from_the_reaper_but_only_once) {
    uint64_t ino = make_nameless();
    struct stat linked;
    expect_ok(meta_link(workload.meta, ino, META_ROOT, "name", &linked));
    expect(linked.st_nlink == 1 && meta_file_count(workload.meta) == 2);
    meta_forget(workload.meta, ino, 2);
    expect_equal(items_after_reaping(ino), 3);
    expect_ok(meta_lookup(workload.meta, META_ROOT, "name", &linked));
    expect_ok(meta_unlink(workload.meta, META_ROOT, "name"));
    expect_equal(meta_link(workload.meta, ino, META_ROOT, "name", &linked), -ENOENT);
    workload_finish(&workload);
}
