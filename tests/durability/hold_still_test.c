/* An image that may be being copied. */
#include "kv/image/superblock.h"
#include "tests/support/store.h"

static struct {
    int countdown; /* of segment writes and reservations, until the copy begins */
    int switches;  /* of a superblock, since then */
} copy;

static bool has_begun(void *context) {
    (void)context;
    return copy.countdown <= 0;
}

static int watch(void *context, struct sim_event event) {
    if (event.operation == SIM_WRITE && event.offset < SUPERBLOCK_AREA_BYTES)
        copy.switches += has_begun(context);
    else if (event.operation == SIM_WRITE || event.operation == SIM_RESERVE)
        copy.countdown--;
    return 0;
}

/* Whoever has taken the file's size by then would find the image cut short. */
TEST(no_root_names_space_that_was_taken_after_the_copy_began) {
    struct silt_options options = store_tiny_options();
    options.must_hold_still = has_begun;
    int error = -EROFS, nth = 0;
    while (error == -EROFS) {
        copy.countdown = INT32_MAX;
        struct sim_disk *disk = store_format(16 * MIB, true, (struct silt_format_options){0});
        struct silt *db = store_open(disk, options);
        expect_ok(silt_put(db, text_key(1, "a"), "a", 1));
        copy.countdown = ++nth;
        sim_disk_set_hook(disk, watch, NULL);
        error = silt_flush(db);
        expect_equal(error, has_begun(NULL) ? -EROFS : 0);
        expect_equal(copy.switches, 0);
        sim_disk_set_hook(disk, NULL, NULL);
        expect_ok(silt_close(db));
        sim_disk_free(disk);
    }
    expect_that(nth, >, 3);
}
