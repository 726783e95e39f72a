/* Removing trees when things go wrong. */
#include "meta/bulk/bulk.h"
#include "tests/support/workload.h"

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
