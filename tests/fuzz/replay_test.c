/* The fuzz targets without a fuzzer: on what it has found, and on a few random changes. */
#include <glob.h>

#include "tests/fuzz/targets.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { TARGETS = 17, INPUT_MAX = 8192 };

TEST_EACH(past_findings_stay_fixed, TARGETS) {
    char pattern[4096];
    snprintf(pattern, sizeof pattern, "%s/tests/fuzz/findings/%s-*", SOURCE_DIR, fuzz_targets[_i]);
    glob_t files = {0};
    expect(glob(pattern, 0, NULL, &files) != GLOB_ABORTED);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        static uint8_t input[INPUT_MAX];
        test_context("%s", files.gl_pathv[i]);
        FILE *file = fopen(files.gl_pathv[i], "r");
        expect(file);
        fuzz_run(fuzz_targets[_i], (struct slice){input, fread(input, 1, sizeof input, file)});
        expect_ok(fclose(file));
    }
    globfree(&files);
}

static void run_mutations(struct slice seed, void *target) {
    static uint64_t round;
    for (int i = 0; seed.size && i < 20 * test_scale(); i++) {
        uint8_t input[INPUT_MAX];
        uint64_t random = test_seed() + round++;
        test_context("mutation %ju", (uintmax_t)round);
        memcpy(input, seed.data, seed.size);
        input[random_below(&random, seed.size)] = random_next(&random);
        fuzz_run(target, (struct slice){input, seed.size});
    }
}

TEST_EACH(any_byte_may_change_under_a_good_checksum, TARGETS) {
    expect(fuzz_targets[_i] && !fuzz_targets[TARGETS]);
    fuzz_seeds(fuzz_targets[_i], run_mutations, (void *)fuzz_targets[_i]);
}
