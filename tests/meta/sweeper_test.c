/* Removing trees when things go wrong. */
#include "meta/bulk/bulk.h"
#include "tests/support/files.h"

static int fail_writes(void *context, struct sim_event event) {
    (void)context;
    return event.operation == SIM_WRITE ? -EIO : 0;
}

TEST(a_sweep_that_cannot_write_ends_and_resumes_at_the_next_opening) {
    static struct workload fs;
    struct transcript transcript = {0};
    workload_start(
        &fs, store_format(16 << 20, true, (struct silt_format_options){0}),
        (struct silt_options){.foreground = true, .reporter = transcript_reporter(&transcript)},
        test_seed());
    struct stat top, status = {.st_ino = META_ROOT};
    for (int depth = 0; depth < 5; depth++)
        expect_ok(
            meta_make(fs.meta, status.st_ino, "d", &(struct meta_new){.mode = S_IFDIR}, &status));
    struct sweeper *sweeper;
    expect_ok(sweeper_start(fs.meta, (struct bulk_observer){0}, &sweeper));
    expect_ok(meta_lookup(fs.meta, META_ROOT, "d", &top));
    expect_ok(sweeper_remove(sweeper, META_ROOT, "d", top.st_ino));
    sim_disk_set_hook(fs.disk, fail_writes, NULL);
    expect(!sweeper_finish(sweeper));
    sweeper_stop(sweeper);
    expect_equal(workload_close(&fs), -EIO);

    sim_disk_set_hook(fs.disk, NULL, NULL);
    workload_open(&fs);
    expect_ok(sweeper_start(fs.meta, (struct bulk_observer){0}, &sweeper));
    expect(sweeper_finish(sweeper));
    sweeper_stop(sweeper);
    workload_verify(&fs);
    expect_sound(fs.db);
    workload_finish(&fs);
}

static uint64_t make(struct meta *meta, uint64_t parent, const char *name, uint32_t type) {
    struct stat status;
    expect_ok(meta_make(meta, parent, name, &(struct meta_new){.mode = type}, &status));
    return status.st_ino;
}

static int move(struct meta *meta, uint64_t from, const char *name, uint64_t to) {
    return meta_rename(meta, &(struct meta_rename){from, name, to, "moved", .flags = 0});
}

TEST(a_removed_tree_takes_no_new_names_while_it_awaits_the_sweeper) {
    static struct workload fs;
    files_start(&fs, 16 << 20, test_seed());
    struct meta *meta = fs.meta;
    struct sweeper *sweeper;
    expect_ok(sweeper_start(meta, (struct bulk_observer){0}, &sweeper));
    uint64_t file = make(meta, META_ROOT, "file", S_IFREG);
    for (int round = 0; round < 2; round++) {
        uint64_t top = make(meta, META_ROOT, "top", S_IFDIR), inner = make(meta, top, "d", S_IFDIR);
        make(meta, inner, "old", S_IFREG);
        expect_ok(sweeper_remove(sweeper, META_ROOT, "top", top));
        struct stat status;
        expect_equal(meta_make(meta, top, "new", &(struct meta_new){.mode = S_IFREG}, &status),
                     -ENOENT);
        expect_equal(meta_link(meta, file, inner, "new", &status), -ENOENT);
        expect_equal(move(meta, META_ROOT, "file", inner), -ENOENT);
        expect_equal(move(meta, inner, "old", META_ROOT), -ENOENT);
        expect_equal(meta_lookup(meta, inner, "old", &status), -ENOENT);
    }
    expect_ok(move(meta, META_ROOT, "file", make(meta, META_ROOT, "live", S_IFDIR)));
    expect(sweeper_finish(sweeper));
    expect_equal(meta_file_count(meta), 3);
    sweeper_stop(sweeper);
    expect_sound(fs.db);
    workload_finish(&fs);
}
