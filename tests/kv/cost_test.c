/* The cost model, against the figures in the thesis. */
#include <math.h>

#include "kv/model/keyspace.h"
#include "kv/model/predict.h"
#include "tests/support/test.h"

static struct keyspace space;

#define expect_near(value, expected, margin)                                                       \
    (fabs((value) - (expected)) <= (margin) ? (void)0 : fail_test("%s is %g", #value, value))

TEST(plain_silt_writes_5_4_times_for_uniform_keys_and_3_0_for_skewed) {
    keyspace_init(&space, 25e6, 0);
    expect_near(keyspace_plain_silt(&space, 1 << 17, 0.93, 62), 5.4, 0.05);
    keyspace_init(&space, 25e6, 0.99);
    expect_near(keyspace_plain_silt(&space, 1 << 17, 0.93, 62), 3.0, 0.05);
}

TEST(merging_skewed_tables_drops_what_they_share) {
    keyspace_init(&space, 1e8, 0.99);
    expect_near(keyspace_merge(&space, 1e7, 9e7), 9.03e7, 0.005e7);
    expect_near(keyspace_merge(&space, 1e8, 5), 1e8, 1);
}

TEST(unique_and_its_inverse_agree) {
    keyspace_init(&space, 1e6, 0);
    expect_near(keyspace_unique(&space, 1e6), 1e6 * (1 - 1 / M_E), 1);
    keyspace_init(&space, 1e9, 1.2);
    expect_near(keyspace_unique(&space, 1), 1.0, 1e-9);
    expect_near(keyspace_unique_inverse(&space, keyspace_unique(&space, 12345678)), 12345678.0, 1);
}

/* The figures are kv_bench's, for 100 million items. */
TEST(the_model_is_within_a_tenth_of_a_measured_fill) {
    struct prediction expected =
        predict((struct workload_shape){1e8, 16, 100, 0}, (struct silt_options){0});
    expect(fabs(expected.fill_amplification / 5.35 - 1) < 0.1);
    expect(fabs(expected.filled_index_bytes / 1e8 / 0.504 - 1) < 0.1);
}
