/* The promises of a bucket, over many runs of the simulation. To replay the run with seed N:
 *
 *     SILTFS_SEED=N SILTFS_TRACE=1 CK_RUN_CASE=a_run_replays_from_its_seed build/tests/test_sim */
#include "tests/sim/simulation.h"
#include "tests/support/test.h"

enum { SHARES = 2, SABOTAGED_RUNS_MAX = 1000 };

#ifdef __SANITIZE_ADDRESS__
enum { RUNS_IN_SHARE = 200 };
#else
enum { RUNS_IN_SHARE = 1000 };
#endif

/* If the library crashes, Check prints the last place that it was told of. */
static struct outcome run(uint64_t seed, enum sabotage sabotage) {
    char place[64];
    snprintf(place, sizeof place, "the run with seed %ju", (uintmax_t)seed);
    test_context("in %s", place);
    _mark_point(place, 1);
    return simulate(seed, sabotage);
}

static struct outcome run_soundly(uint64_t seed) {
    struct outcome outcome = run(seed, SABOTAGE_NONE);
    if (outcome.violation[0])
        fail_test("%s", outcome.violation);
    return outcome;
}

TEST_EACH(the_promises_hold_through_crashes_outages_and_takeovers, SHARES) {
    test_enter_memory();
    uint64_t events[EVENT_KINDS] = {0}, runs = RUNS_IN_SHARE * (uint64_t)test_scale();
    for (uint64_t i = 0; i < runs; i++) {
        struct outcome outcome = run_soundly(test_seed() + _i * runs + i);
        for (int kind = 0; kind < EVENT_KINDS; kind++)
            events[kind] += outcome.events[kind];
    }
    for (int kind = 0; kind < EVENT_KINDS && getenv("CK_VERBOSITY"); kind++)
        printf("%9ju %s\n", (uintmax_t)events[kind], event_name(kind));
    for (int kind = 0; kind < EVENT_KINDS; kind++) {
        if (events[kind] == 0)
            fail_test("%s never happened", event_name(kind));
    }
}

TEST(a_run_replays_from_its_seed) {
    test_enter_memory();
    uint64_t digest = run_soundly(test_seed()).digest;
    expect_equal(run_soundly(test_seed()).digest, digest);
}

/* Keys, salts and message ids are random too. */
TEST(a_run_that_changes_passphrases_replays_from_its_seed) {
    test_enter_memory();
    uint64_t seed = test_seed();
    struct outcome outcome = run_soundly(seed);
    while (!outcome.events[PASSPHRASE_ADDED])
        outcome = run_soundly(++seed);
    expect_equal(run_soundly(seed).digest, outcome.digest);
}

/* The same run must be sound without the sabotage. */
static void expect_caught(enum sabotage sabotage) {
    test_enter_memory();
    for (uint64_t i = 0; i < SABOTAGED_RUNS_MAX; i++) {
        struct outcome outcome = run(test_seed() + i, sabotage);
        if (!outcome.violation[0])
            continue;
        if (getenv("CK_VERBOSITY"))
            printf("Caught in run %ju: %s\n", (uintmax_t)i + 1, outcome.violation);
        run_soundly(test_seed() + i);
        return;
    }
    fail_test("no run noticed the sabotage");
}

TEST(it_catches_a_missing_condition) {
    expect_caught(SABOTAGE_NO_CONDITION);
}

TEST(it_catches_a_writer_that_takes_its_own_commit_for_anothers) {
    expect_caught(SABOTAGE_OWN_SEEMS_FOREIGN);
}

TEST(it_catches_a_writer_that_takes_anothers_commit_for_its_own) {
    expect_caught(SABOTAGE_FOREIGN_SEEMS_OWN);
}

TEST(it_catches_a_sleeper_that_creates_a_deleted_number) {
    expect_caught(SABOTAGE_FENCES_VANISH);
}

TEST(it_catches_a_hint_that_is_set_back) {
    expect_caught(SABOTAGE_HINT_GOES_BACK);
}

TEST(it_catches_a_claimant_that_creates_a_deleted_number) {
    expect_caught(SABOTAGE_CLAIM_SEEMS_NEWEST);
}
