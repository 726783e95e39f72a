/* Random file system operations against the model, on stores so small that they never rest. */
#include "tests/support/workload.h"

static const struct {
    uint8_t hash_bits;
    bool foreground;
} variants[] = {{0, true}, {0, false}, {2, true}};

TEST_EACH(random_operations_match_the_model, COUNT_OF(variants)) {
    static struct workload workload;
    struct silt_options options = store_tiny_options();
    options.foreground = variants[_i].foreground;
    struct silt_format_options format = {.hash_bits = variants[_i].hash_bits};
    workload_start(&workload, store_format(32 << 20, true, format), options, test_seed() + _i);
    for (int step = 1; step <= 30000 * test_scale(); step++) {
        test_context("step %d", step);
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
    expect(workload.conversions > 100 && workload.merges > 20);
}
