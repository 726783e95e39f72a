/* Random file system operations against the model, on stores so small that they never rest. */
#include "tests/support/versions.h"
#include "tests/support/workload.h"

static const struct {
    uint8_t hash_bits;
    bool foreground, with_versions, shares;
} variants[] = {{0, true, false, false}, {0, false, false, false}, {2, true, false, false},
                {0, true, true, false},  {2, false, true, false},  {0, true, false, true},
                {2, false, false, true}, {0, true, true, true},    {2, false, true, true}};

TEST_EACH(random_operations_match_the_model, COUNT_OF(variants)) {
    static struct workload workload;
    static struct versions versions;
    bool with_versions = variants[_i].with_versions;
    struct silt_options options = store_tiny_options();
    options.foreground = variants[_i].foreground;
    struct silt_format_options format = {.hash_bits = variants[_i].hash_bits};
    workload_start(&workload, store_format(32 << 20, true, format), options, test_seed() + _i);
    workload.shares = variants[_i].shares;
    for (int step = 1; step <= (with_versions || workload.shares ? 10000 : 30000) * test_scale();
         step++) {
        test_context("step %d", step);
        if (with_versions)
            versions_step(&versions, &workload);
        else
            workload_step(&workload);
        if (step % 700 == 0) {
            expect_ok(workload_close(&workload));
            workload_open(&workload);
            expect_ok(meta_reap(workload.meta));
            expect_sound(workload.db);
        }
        if (step % 50 == 0)
            workload_verify(&workload);
    }
    workload_finish(&workload);
    versions_finish(&versions);
    expect(!with_versions || (versions.rollbacks > 20 && versions.receives > 10));
    if (workload.shares) {
        expect_that(workload.clones, >, 15);
        expect_that(workload.packs, >, 15);
        expect_that(workload.shared_bytes, >, MIB);
    }
    expect(!workload.shares || !with_versions || versions.clones > 5);
    expect(workload.conversions > 100 && workload.merges > 20);
}
