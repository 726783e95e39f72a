/* One failure at any point of sharing, collecting and packing must lose nothing. */
#include "tests/durability/allocator.h"
#include "tests/support/copies.h"

enum { VALUES = 12, GROUPS = 3, ALLOCATION = -1 };

static const struct {
    int kind, error, stride;
} faults[] = {{SIM_READ, -EIO, 5},     {SIM_WRITE, -EIO, 5},      {SIM_SYNC, -EIO, 3},
              {SIM_WRITE, -ENOSPC, 5}, {SIM_RESERVE, -ENOSPC, 1}, {ALLOCATION, -ENOMEM, 37}};

static int fault_kind, fault_error;
static int64_t countdown;

static int strike_disk(void *context, struct sim_event event) {
    (void)context;
    return (int)event.operation == fault_kind && --countdown == 0 ? fault_error : 0;
}

static bool strike_memory(void) {
    return fault_kind == ALLOCATION && --countdown == 0;
}

/* Groups 0 and 1 share their values, and group 2 has equal ones. Half of each are deleted. */
static struct sim_disk *prepare(void) {
    struct sim_disk *disk = store_format(8 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, store_tiny_options());
    copies_put(db, 0, VALUES);
    copies_share(db, 1, 0, VALUES);
    copies_put(db, 2, VALUES);
    for (uint64_t group = 0; group < GROUPS; group++)
        copies_delete(db, group, 1, 2, VALUES);
    expect_ok(silt_close(db));
    return disk;
}

/* Returns whether the share was made. */
static bool work(struct silt *db) {
    struct silt_batch *batch = silt_batch_new(db);
    bool has_shared = silt_batch_share(db, batch, copy_key(GROUPS, 0), NULL, copy_key(0, 0)) == 0 &&
                      silt_write(db, batch, SILT_WRITE_ADDS) == 0 && silt_sync(db) == 0;
    silt_batch_free(batch);
    silt_tidy(db);
    silt_pack(db, &(struct silt_packing){0});
    silt_shorten(db);
    return has_shared;
}

TEST_EACH(a_failure_in_sharing_or_packing_loses_nothing, COUNT_OF(faults)) {
    static struct transcript said;
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&said);
    struct sim_disk *prepared = prepare();
    fault_kind = faults[_i].kind;
    fault_error = faults[_i].error;
    int64_t nth = 1;
    for (; countdown <= 0; nth += test_scale() > 1 ? 1 : faults[_i].stride) {
        test_context("failure number %jd", (intmax_t)nth);
        struct sim_disk *disk = sim_disk_copy(prepared);
        struct silt *db = store_open(disk, options);
        countdown = nth;
        sim_disk_set_hook(disk, strike_disk, NULL);
        allocation_fails = strike_memory;
        bool has_shared = work(db);
        allocation_fails = NULL;
        sim_disk_set_hook(disk, NULL, NULL);
        expect(fault_kind != ALLOCATION || !store_stats(db).needs_check);
        silt_close(db);

        db = store_open(disk, options);
        store_expect_whole(db);
        copies_expect(db, GROUPS, 0, 1, has_shared);
        for (uint64_t group = 0; group < GROUPS; group++)
            copies_expect(db, group, 0, 2, VALUES);
        expect_ok(silt_close(db));
        sim_disk_free(disk);
    }
    expect_that(nth, >, 2);
    sim_disk_free(prepared);
}
