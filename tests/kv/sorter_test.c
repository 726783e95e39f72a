/* The sorter, against qsort. */
#include "kv/sort/sorter.h"

#include <unistd.h>

#include "tests/support/random.h"
#include "tests/support/test.h"

enum { RECORDS = 5000, RECORD_MAX_BYTES = 1 << 13 };

static struct slice records[RECORDS];

static int compare_records(const void *a, const void *b) {
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

static int expect_next(void *context, struct slice record) {
    int *count = context;
    expect(*count < RECORDS && slice_equal(record, records[(*count)++]));
    return 0;
}

static const size_t budgets[] = {1, 30000, 1 << 30};

TEST_EACH(records_come_back_in_order_from_within_the_budget, 2 * COUNT_OF(budgets)) {
    static uint8_t bytes[RECORDS + RECORD_MAX_BYTES];
    uint64_t random = test_seed();
    random_fill(&random, bytes, sizeof bytes);
    struct sorter sorter = {.budget_bytes = budgets[_i / 2], .is_secret = _i % 2};
    for (int i = 0; i < RECORDS; i++) {
        records[i] = (struct slice){bytes + i, random_skewed(&random, 13)};
        expect_ok(sorter_add(&sorter, records[i]));
        expect_that(sorter.records.size, <=,
                    sorter.budget_bytes + RECORD_MAX_BYTES + sizeof(uint32_t));
    }
    qsort(records, RECORDS, sizeof *records, compare_records);
    int count = 0;
    expect_ok(sorter_finish(&sorter, expect_next, &count));
    expect_equal(count, RECORDS);
    sorter_destroy(&sorter);
}

TEST_EACH(only_a_secret_sorter_keeps_its_records_out_of_its_file, 2) {
    struct sorter sorter = {.budget_bytes = 1, .is_secret = _i};
    for (int i = 0; i < 3; i++)
        expect_ok(sorter_add(&sorter, slice_of_text("a secret name")));
    char spilled[256];
    ssize_t size = pread(fileno(sorter.file), spilled, sizeof spilled, 0);
    expect_that(size, >, 0);
    expect_equal(memmem(spilled, (size_t)size, "secret", strlen("secret")) == NULL, _i);
    sorter_destroy(&sorter);
}
