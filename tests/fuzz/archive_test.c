/* A seed that is refused would leave the fuzzer at the door of its format. */
#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

static void expect_whole(struct slice seed, void *count) {
    expect_ok(fuzz_read_archive(seed));
    ++*(int *)count;
}

TEST(every_archive_seed_is_read_to_its_end) {
    int count = 0;
    fuzz_archive_seeds(expect_whole, &count);
    expect_that(count, >, 0);
}
