/* Power loss at device operations, and again during recovery. The workload is not stopped: each cut
 * works on a copy of the disk. Now and then the workload does go on from such a copy. */
#include "kv/image/superblock.h"
#include "tests/durability/history.h"
#include "tests/support/versions.h"

enum { CUTS_PER_STEP_MAX = 20000, SYNCS_MAX = 10000 };

/* What a sync is for, going by the writes on either side of it. */
enum sync_role { NO_SYNC, FOR_FSYNC, BEFORE_SUPERBLOCKS, BETWEEN_SUPERBLOCKS, SYNC_ROLES };

struct run {
    struct workload workload;
    struct history history;
    struct versions *versions; /* null for a workload without snapshots */
    uint64_t random;
    uint64_t odds; /* of a cut at any one operation */
    bool goes_on_after_cuts;
    bool is_encrypted;
    bool shares;

    bool recovering;
    struct sim_disk *watched;
    struct sim_disk *survivor;
    int digest_count;
    uint64_t digests[CUTS_PER_STEP_MAX]; /* of this step's cuts, which wait for its outcome */

    int cuts, cuts_in_recovery, encrypted_cuts, violations;
    char first_violation[2100];

    enum sync_role skipped_role;
    int sync_count;
    bool after_sync, after_superblock;
    uint8_t roles[SYNCS_MAX];
};

static void violate(struct run *run, const char *what, const char *detail) {
    if (run->violations++ == 0)
        snprintf(run->first_violation, sizeof run->first_violation, "%s by cut %d: %s", what,
                 run->cuts, detail);
}

static int cut_power(void *context, struct sim_event event);

static void cut(struct run *run) {
    struct sim_disk *watched = run->watched,
                    *left = sim_disk_after_power_loss(watched, &run->random);
    bool was_recovering = run->recovering;
    run->cuts++;
    run->cuts_in_recovery += was_recovering;
    run->encrypted_cuts += run->is_encrypted;
    if (run->goes_on_after_cuts && !run->survivor && random_one_in(&run->random, 20))
        run->survivor = sim_disk_copy(left);
    run->recovering = true;
    run->watched = left;
    sim_disk_set_hook(left, was_recovering ? NULL : cut_power, run);

    struct transcript transcript = {0};
    expect_that(run->digest_count, <, CUTS_PER_STEP_MAX);
    uint64_t digest;
    if (recover(left, &digest, &transcript))
        run->digests[run->digest_count++] = digest;
    else
        violate(run, "recovery failed", transcript.text);
    run->recovering = was_recovering;
    run->watched = watched;
    sim_disk_free(left);
}

/* A first run learns each sync's role, so that a second with the same seed can leave some out. */
static bool skips_sync(struct run *run, struct sim_event event) {
    bool is_superblock = event.operation == SIM_WRITE && event.offset < SUPERBLOCK_AREA_BYTES;
    bool after_sync = run->after_sync;
    run->after_sync = event.operation == SIM_SYNC;
    if (run->sync_count == SYNCS_MAX)
        return false;
    if (run->skipped_role != NO_SYNC)
        return run->after_sync && run->roles[run->sync_count++] == run->skipped_role;
    if (after_sync && is_superblock)
        run->roles[run->sync_count - 1] =
            run->after_superblock ? BETWEEN_SUPERBLOCKS : BEFORE_SUPERBLOCKS;
    if (run->after_sync)
        run->roles[run->sync_count++] = FOR_FSYNC;
    else
        run->after_superblock = is_superblock && !run->after_superblock;
    return false;
}

static int cut_power(void *context, struct sim_event event) {
    struct run *run = context;
    if (event.operation == SIM_READ)
        return 0;
    if (random_one_in(&run->random, run->recovering ? 16 : run->odds))
        cut(run);
    return !run->recovering && skips_sync(run, event) ? SIM_IGNORE : 0;
}

static void judge_cuts(struct run *run) {
    while (run->digest_count > 0) {
        if (history_find(&run->history, run->digests[--run->digest_count]) < 0)
            violate(run, "the tree is no state since the last sync", "");
    }
}

/* Drops the open store as if its process had died, and goes on with another disk. */
static void move_to(struct run *run, struct sim_disk *disk) {
    struct workload *workload = &run->workload;
    sim_disk_set_hook(workload->disk, NULL, NULL);
    expect_ok(workload_close(workload));
    sim_disk_free(workload->disk);
    workload->disk = run->watched = disk;
    sim_disk_set_hook(disk, cut_power, run);
    workload_open(workload);
    judge_cuts(run);
    workload_verify(workload);
    history_restart(&run->history, &workload->model);
}

static void go_on_from_survivor(struct run *run) {
    struct sim_disk *trial = sim_disk_copy(run->survivor);
    struct transcript transcript = {0};
    uint64_t digest;
    expect(recover(trial, &digest, &transcript));
    sim_disk_free(trial);
    int index = history_find(&run->history, digest);
    expect_that(index, >=, 0);
    model_destroy(&run->workload.model);
    model_copy(&run->workload.model, &run->history.models[index]);
    move_to(run, run->survivor);
    run->survivor = NULL;
}

static void step(struct run *run) {
    struct workload *workload = &run->workload;
    if (run->versions)
        versions_step(run->versions, workload);
    else
        workload_step(workload);
    history_add(&run->history, &workload->model);
    judge_cuts(run);
    if (run->survivor && run->violations == 0) {
        go_on_from_survivor(run);
    } else if (run->goes_on_after_cuts && random_one_in(&run->random, 150)) {
        run->goes_on_after_cuts = false;
        move_to(run, sim_disk_copy(workload->disk)); /* a kill, which must lose nothing */
        run->goes_on_after_cuts = true;
    } else if (workload->synced) {
        history_restart(&run->history, &workload->model);
        if (random_one_in(&run->random, run->odds))
            cut(run);
    }
}

static void run_workload(struct run *run, uint64_t seed, int steps) {
    static struct transcript ignored;
    store_encrypt_if(run->is_encrypted);
    struct silt_options options = store_tiny_options();
    options.reporter = transcript_reporter(&ignored);
    bool growable = seed % 2;
    options.index_bytes = seed % 3 ? 0 : 500;
    options.sorted_filters = seed % 5 < 2;
    workload_start(&run->workload,
                   store_format(growable ? 12 << 20 : 16 << 20, growable,
                                (struct silt_format_options){.seed = seed | 1}),
                   options, seed);
    expect_equal(store_stats(run->workload.db).is_encrypted, run->is_encrypted);
    run->workload.shares = run->shares;
    run->random = ~seed;
    run->watched = run->workload.disk;
    run->sync_count = 0;
    history_restart(&run->history, &run->workload.model);
    sim_disk_set_hook(run->watched, cut_power, run);
    for (int i = 0; i < steps && run->violations == 0; i++) {
        test_context("workload %ju, step %d", (uintmax_t)seed, i);
        step(run);
    }
    run->goes_on_after_cuts = false;
    expect_ok(workload_close(&run->workload));
    judge_cuts(run);
    workload_finish(&run->workload);
    history_clear(&run->history);
}

static void report(const struct run *run) {
    printf("power loss: %d crash points, %d of them in recovery, %d encrypted\n", run->cuts,
           run->cuts_in_recovery, run->encrypted_cuts);
    if (run->violations)
        fail_test("%s", run->first_violation);
    expect_that(run->cuts_in_recovery, >, 0);
}

/* Plain and encrypted runs share the random cuts, so they had better not share workloads. */
static uint64_t first_seed(const struct run *run) {
    return test_seed() + (run->is_encrypted ? 1001 : 0);
}

TEST_EACH(a_cut_at_every_operation_of_a_short_workload_leaves_a_prefix, 3) {
    static struct run run = {.odds = 1};
    run.is_encrypted = _i == 2;
    run_workload(&run, test_seed() + _i, 120);
    report(&run);
    expect(run.workload.conversions > 0 && run.workload.merges > 0);
}

TEST_EACH(random_cuts_in_long_workloads_leave_a_prefix, 2) {
    static struct run run = {.odds = 20};
    run.is_encrypted = _i;
    uint64_t collections = 0, reapings = 0;
    for (uint64_t seed = first_seed(&run); run.cuts < 1000 * test_scale() && !run.violations;
         seed++) {
        run.goes_on_after_cuts = true;
        run_workload(&run, seed, 1500);
        expect(run.violations || (run.workload.conversions > 20 && run.workload.merges > 5));
        collections += run.workload.collections;
        reapings += run.workload.reapings;
    }
    report(&run);
    expect(collections > 0 && reapings > 0);
}

TEST_EACH(cuts_among_snapshots_rollbacks_and_receives_leave_a_prefix, 2) {
    static struct versions versions;
    static struct run run = {.odds = 25, .versions = &versions};
    run.is_encrypted = _i;
    for (uint64_t seed = first_seed(&run);
         (run.cuts < 500 * test_scale() || versions.receives < 3) && !run.violations; seed++) {
        run.goes_on_after_cuts = true;
        run_workload(&run, seed, 700);
    }
    versions_finish(&versions);
    report(&run);
}

TEST_EACH(cuts_among_clones_and_packing_leave_a_prefix, 3) {
    static struct versions versions;
    static struct run run = {.odds = 30, .shares = true};
    run.is_encrypted = _i == 1;
    run.versions = _i == 2 ? &versions : NULL;
    uint64_t clones = 0, packs = 0;
    for (uint64_t seed = first_seed(&run);
         (run.cuts < 600 * test_scale() || clones < 10 || packs < 3) && !run.violations; seed++) {
        run.goes_on_after_cuts = true;
        run_workload(&run, seed, 700);
        clones += run.workload.clones;
        packs += run.workload.packs;
    }
    versions_finish(&versions);
    report(&run);
}

TEST_EACH(the_harness_notices_a_missing_sync, SYNC_ROLES - FOR_FSYNC) {
    static struct run run;
    run.odds = UINT64_MAX;
    run_workload(&run, test_seed(), 1500);
    run.odds = 1;
    run.skipped_role = FOR_FSYNC + _i;
    run_workload(&run, test_seed(), 1500);
    expect_that(run.violations, >, 0);
}
