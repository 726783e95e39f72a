/* The search parsers' fuzz targets without a fuzzer, on random changes to their seeds. */
#include "tests/fuzz/targets.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

static void run_mutations(struct slice seed, void *target) {
    uint64_t random = test_seed();
    for (int round = 0; round < 2000 * test_scale(); round++) {
        test_context("mutation %d", round);
        size_t size = random_one_in(&random, 2) ? seed.size : 1 + random_below(&random, seed.size);
        uint8_t *input = memcpy(malloc(size), seed.data, size);
        for (uint64_t changes = random_below(&random, 4); changes > 0; changes--)
            input[random_below(&random, size)] = random_next(&random);
        fuzz_run(target, (struct slice){input, size});
        free(input);
    }
}

TEST_EACH(any_bytes_may_be_given_to_the_search_parsers, 2) {
    char *target = _i ? "postings" : "query";
    fuzz_seeds(target, run_mutations, target);
}
