/* Sharing, deleting and reading, while another thread packs and the store merges. */
#include <stdatomic.h>

#include "tests/support/copies.h"

enum { VALUES = 30, SHARERS = 2, ROUNDS = 15 };

static struct silt *db;
static atomic_int sharers_left = SHARERS;

/* Each round leaves its values in a new group alone, half of them shared and half written anew. */
static void *pass_values_on(void *first_group) {
    uint64_t group = *(const uint64_t *)first_group;
    copies_put(db, group, VALUES);
    for (int round = 0; round < ROUNDS * test_scale(); round++, group++) {
        copies_share(db, group + 1, group, VALUES);
        copies_put(db, group + 1, VALUES / 2);
        copies_delete(db, group, 0, 1, VALUES);
        copies_expect(db, group + 1, 0, 1, VALUES);
    }
    sharers_left--;
    return NULL;
}

TEST_EACH(packing_among_writers_loses_nothing, 2) {
    struct medium medium =
        medium_format(_i ? ON_OBJECTS : ON_FILE, 256 * MIB, (struct silt_format_options){0});
    struct silt_options options = store_tiny_options();
    options.foreground = false;
    db = medium_open(medium, options);
    pthread_t threads[SHARERS];
    uint64_t groups[SHARERS] = {0, 1 << 16};
    for (int i = 0; i < SHARERS; i++)
        expect_ok(pthread_create(&threads[i], NULL, pass_values_on, &groups[i]));
    while (sharers_left > 0) {
        expect_ok(silt_pack(db, &(struct silt_packing){0}));
        store_expect_whole(db);
    }
    for (int i = 0; i < SHARERS; i++)
        expect_ok(pthread_join(threads[i], NULL));
    copies_put(db, 1 << 17, 1);
    expect_ok(silt_pack(db, &(struct silt_packing){0}));
    expect_ok(silt_close(db));

    db = medium_open(medium, options);
    for (int i = 0; i < SHARERS; i++)
        copies_expect(db, groups[i] + (uint64_t)ROUNDS * test_scale(), 0, 1, VALUES);
    expect_that(copies_settle(db), <, VALUES * COPY_BYTES / 2);
    expect_ok(silt_close(db));
    medium_free(medium);
}
