/* A whole file system in a bucket whose requests fail. */
#include "tests/support/workload.h"

static void expect_same_on_another_host(const struct workload *fs) {
    struct silt_options options = fs->options;
    options.read_only = true;
    options.cache_directory = "elsewhere";
    struct silt *db = medium_open((struct medium){.objects = fs->objects}, options);
    struct meta *meta;
    uint64_t digest;
    expect_ok(meta_open(db, &options, &meta));
    expect_ok(tree_digest(meta, &digest));
    expect_equal(digest, model_digest(&fs->model));
    meta_close(meta);
    expect_sound(db);
    expect_ok(silt_close(db));
    remove_tree("elsewhere");
}

TEST_EACH(another_host_finds_the_synced_tree_and_fsck_finds_no_fault, 2) {
    static struct workload fs;
    store_encrypt_if(_i);
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    sim_objects_set_failures(medium.objects, 10, test_seed() + _i);
    workload_start_on(&fs, medium, store_tiny_options(), test_seed() + _i);
    for (int round = 0; round < 20 * test_scale(); round++) {
        test_context("round %d", round);
        for (int i = 0; i < 100; i++)
            workload_step(&fs);
        expect_ok(meta_sync(fs.meta));
        expect_same_on_another_host(&fs);
        if (round % 4 == 3) {
            expect_ok(workload_close(&fs));
            remove_tree("cache");
            workload_open(&fs);
        }
    }
    expect_that(fs.merges, >, 5);
    workload_finish(&fs);
}
