/* One workload, run again and again with a different read, write, sync or allocation failing. */
#include "kv/image/superblock.h"
#include "tests/durability/allocator.h"
#include "tests/durability/history.h"

enum { PRELUDE_STEPS = 150, STEPS = 80, ALLOCATION = -1 };

static struct {
    int kind; /* an operation of the device, or ALLOCATION */
    int error;
    int64_t countdown; /* 0 while nothing is to fail */
    bool struck, tore_superblock;
} fault;

static struct workload workload;
static struct history history;
static struct transcript transcript;

static bool strikes(int kind) {
    bool now = kind == fault.kind && fault.countdown > 0 && --fault.countdown == 0;
    fault.struck |= now;
    return now;
}

static bool strikes_allocation(void) {
    return strikes(ALLOCATION);
}

static int inject(void *context, struct sim_event event) {
    (void)context;
    if (!strikes(event.operation))
        return 0;
    /* Lack of space stops writing only if it leaves the superblock in doubt. */
    fault.tore_superblock = event.operation == SIM_WRITE && event.offset < SUPERBLOCK_AREA_BYTES;
    workload.device_failed =
        fault.error == -EIO ? event.operation != SIM_READ : fault.tore_superblock;
    return fault.error;
}

/* A store with something of everything in it, and the model of that. */
static struct sim_disk *prepare(struct model *model) {
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&transcript);
    options.cache_bytes = 4 << 10; /* or there would be few reads */
    options.index_bytes = 1000;
    workload_start(&workload, store_format(12 << 20, true, (struct silt_format_options){0}),
                   options, test_seed());
    for (int i = 0; i < PRELUDE_STEPS; i++)
        workload_step(&workload);
    expect_ok(workload_close(&workload));
    model_copy(model, &workload.model);
    return workload.disk;
}

static void restart_from(struct sim_disk *prepared, const struct model *model) {
    model_destroy(&workload.model);
    model_copy(&workload.model, model);
    workload.disk = sim_disk_copy(prepared);
    workload.random = test_seed();
    workload.device_failed = false;
    workload.tolerated_error = fault.error;
    transcript = (struct transcript){0};
    fault.struck = fault.tore_superblock = false;
    sim_disk_set_hook(workload.disk, inject, NULL);
    allocation_fails = strikes_allocation;
}

static void expect_writing_has_stopped(void) {
    expect(strstr(transcript.text, strerror(-fault.error)) &&
           strstr(transcript.text, "now read-only"));
    expect(store_stats(workload.db).read_only);
    expect_equal(silt_put(workload.db, text_key(0, "any"), "", 0), -EROFS);
    if (!fault.tore_superblock)
        store_expect_whole(workload.db);
    uint64_t digest, random = workload.random;
    expect_ok(tree_digest(workload.meta, &digest));
    expect_that(history_find(&history, digest), >=, 0);
    expect_equal(workload_close(&workload), -EIO);

    struct sim_disk *left = sim_disk_after_power_loss(workload.disk, &random);
    expect(recover(left, &digest, &transcript) && history_find(&history, digest) >= 0);
    expect(recover(workload.disk, &digest, &transcript) && history_find(&history, digest) >= 0);
    sim_disk_free(left);
}

static void expect_nothing_is_lost(void) {
    workload_verify(&workload);
    store_expect_whole(workload.db);
    expect_ok(workload_close(&workload));
    workload_open(&workload);
    workload_verify(&workload);
    expect_sound(workload.db);
    expect_ok(workload_close(&workload));
}

/* Allocations are too many to try each in the usual run, and so is everything a second time. */
enum { ENCRYPTED_STRIDE = 3 };

static const struct {
    int kind, error, stride;
} faults[] = {{SIM_READ, -EIO, 1},     {SIM_WRITE, -EIO, 1},      {SIM_SYNC, -EIO, 1},
              {SIM_WRITE, -ENOSPC, 1}, {SIM_RESERVE, -ENOSPC, 1}, {ALLOCATION, -ENOMEM, 5}};

/* Each comes to a plain store, and then to an encrypted one. */
static void choose_fault(int run) {
    store_encrypt_if(run % 2);
    fault.kind = faults[run / 2].kind;
    fault.error = faults[run / 2].error;
}

static void expect_memory_alone_is_blamed(void) {
    if (fault.kind == ALLOCATION &&
        (strstr(transcript.text, "damage") || strstr(transcript.text, "passphrase")))
        fail_test("for lack of memory, it said: %s", transcript.text);
}

TEST_EACH(any_one_failure_loses_nothing, 2 * COUNT_OF(faults)) {
    static struct model model;
    choose_fault(_i);
    int stride = test_scale() > 1 ? 1 : faults[_i / 2].stride * (_i % 2 ? ENCRYPTED_STRIDE : 1);
    struct sim_disk *prepared = prepare(&model);
    int strike_count = 0;
    fault.struck = true;
    for (int64_t nth = 1; fault.struck; nth += stride) {
        test_context("failure number %jd", (intmax_t)nth);
        restart_from(prepared, &model);
        workload_open(&workload);
        history_restart(&history, &workload.model);
        fault.countdown = nth;
        for (int i = 0; i < STEPS && !workload.device_failed; i++) {
            workload_step(&workload);
            (workload.synced ? history_restart : history_add)(&history, &workload.model);
        }
        fault.countdown = 0;
        strike_count += fault.struck;
        (workload.device_failed ? expect_writing_has_stopped : expect_nothing_is_lost)();
        expect_memory_alone_is_blamed();
        sim_disk_free(workload.disk);
    }
    expect_that(strike_count, >, 0);
    history_clear(&history);
    model_destroy(&model);
    model_destroy(&workload.model);
    sim_disk_free(prepared);
}

/* Opening, checking, repairing and closing may fail, but must leave the files as they were. */
TEST_EACH(a_failure_in_opening_or_fsck_loses_nothing, 2 * COUNT_OF(faults)) {
    static struct model model;
    choose_fault(_i);
    struct sim_disk *prepared = prepare(&model);
    fault.struck = true;
    for (int64_t nth = 1; fault.struck; nth++) {
        test_context("failure number %jd", (intmax_t)nth);
        restart_from(prepared, &model);
        fault.countdown = nth;
        struct silt *db;
        struct meta *meta;
        int error = silt_open_device(sim_disk_device(workload.disk), &workload.options, &db);
        if (!error) {
            if (meta_open(db, &workload.options, &meta) == 0)
                meta_close(meta);
            expect(fault.kind != ALLOCATION || !store_stats(db).needs_check);
            if (fault.kind != SIM_READ) /* what cannot be read is damage, to a repair */
                check_repair(db, &(struct check_options){0});
            silt_close(db);
        } else {
            expect_that(transcript.lines, >, 0);
            expect(fault.kind == ALLOCATION ? error == -ENOMEM : error != -EKEYREJECTED);
        }
        expect_memory_alone_is_blamed();
        fault.countdown = 0;
        workload_open(&workload);
        expect_nothing_is_lost();
        sim_disk_free(workload.disk);
    }
    model_destroy(&model);
    model_destroy(&workload.model);
    sim_disk_free(prepared);
}
