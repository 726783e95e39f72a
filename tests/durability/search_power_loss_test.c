/* Power loss while the search index is built, follows changes, and is deleted. Each cut works on a
 * copy of the disk, and now and then the workload goes on from one. */
#include "meta/search/index/layout.h"
#include "meta/version/version.h"
#include "tests/support/search_oracle.h"

enum { STEPS = 150 };

struct run {
    struct rig rig;
    uint64_t random;
    uint64_t odds;  /* of a cut at any one operation */
    bool switching; /* so that the index may be off after a cut */
    struct sim_disk *survivor;
    int cuts, cuts_while_off, rollbacks;
    uint64_t hits;
};

static void recover_index(struct run *run, struct sim_disk *disk) {
    struct rig rig = {disk, run->rig.options, .tuning = run->rig.tuning};
    rig_open(&rig);
    expect_sound(rig.db);
    if (run->switching && rig_status(&rig).state == SEARCH_OFF) {
        run->cuts_while_off++;
        expect_ok(search_turn_off(rig.search));
        expect_equal(rig_count_items(&rig, GROUP_RANGES, GROUP_END), 0);
        expect_ok(search_turn_on(rig.search));
    }
    run->hits += oracle_compare(&rig, &run->random, 10);
    expect(!strstr(rig.transcript.text, "search index"));
    rig_finish(&rig);
}

static int cut_power(void *context, struct sim_event event) {
    struct run *run = context;
    if (event.operation == SIM_READ || !(run->switching || random_one_in(&run->random, run->odds)))
        return 0;
    test_context("cut %d", ++run->cuts);
    struct sim_disk *left = sim_disk_after_power_loss(run->rig.disk, &run->random);
    if (!run->survivor && !run->switching && random_one_in(&run->random, 20))
        run->survivor = sim_disk_copy(left);
    recover_index(run, left);
    return 0;
}

static void go_on_from_survivor(struct run *run) {
    sim_disk_set_hook(run->rig.disk, NULL, NULL);
    rig_close(&run->rig);
    sim_disk_free(run->rig.disk);
    run->rig.disk = run->survivor;
    run->survivor = NULL;
    sim_disk_set_hook(run->rig.disk, cut_power, run);
    rig_open(&run->rig);
    sweeper_finish(run->rig.sweeper);
}

static void take_snapshot(struct rig *rig) {
    int error = snapshot_delete(rig->meta, "s");
    expect(!error || error == -ENOENT);
    expect_ok(snapshot_create(rig->meta, "s"));
}

/* A cut may have lost the snapshot. */
static void roll_back(struct run *run) {
    rig_reopen(&run->rig);
    int error = snapshot_rollback(run->rig.meta, "s");
    expect(!error || error == -ENOENT);
    run->rollbacks += !error;
    rig_reopen(&run->rig);
}

static void step(struct run *run, int number) {
    struct rig *rig = &run->rig;
    oracle_change(rig, &run->random);
    for (int i = 0; i < 2; i++)
        expect_that(search_catch_up(rig->search, silt_sequence(rig->db), false, 0), >=, 0);
    if (number % 50 == 20)
        take_snapshot(rig);
    if (number % 50 == 40)
        roll_back(run);
    if (number % STEPS == 60) {
        run->switching = true;
        expect_ok(search_turn_off(rig->search));
        expect_ok(search_turn_on(rig->search));
        run->switching = false;
    }
    if (run->survivor)
        go_on_from_survivor(run);
}

TEST(after_any_cut_the_search_index_is_sound_and_catches_up) {
    static struct run run = {.odds = 8};
    run.rig = (struct rig){.options = store_tiny_options(), .tuning = TINY_TUNING};
    run.random = test_seed();
    rig_start(&run.rig, 32 * MIB);
    sim_disk_set_hook(run.rig.disk, cut_power, &run);
    for (int number = 0; number < STEPS * test_scale(); number++)
        step(&run, number);
    printf("power loss with a search index: %d crash points\n", run.cuts);
    expect(run.cuts > 50 && run.cuts_while_off > 0 && run.rollbacks > 0 && run.hits > 0);
    sim_disk_set_hook(run.rig.disk, NULL, NULL);
    rig_finish(&run.rig);
}
