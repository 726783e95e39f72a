/* An outage is never taken for damage or absence. Each request of a job fails in turn, alone or
 * with all that follow. The job fails or is right, and succeeds once storage is back. */
#include "tests/meta/outage.h"

#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "meta/core/recognize.h"
#include "meta/core/volume.h"
#include "tests/meta/outage_jobs.h"
#include "tests/support/workload.h"

enum trait {
    WRITES = 1,
    OPENS = 2,   /* the outage may come during the opening too */
    CAPPED = 4,  /* so that lookups read filters and clusters */
    DAMAGED = 8, /* for real, which an outage must neither hide nor add to */
    REPLICA = 16,
    SAMPLED = 32, /* it is long, so only the scaled-up test fails every request */
};

static const struct trial {
    const char *name;
    outage_job *job;
    uint32_t traits;
} trials[] = {
    {"export", job_export, OPENS},
    {"list", job_list, CAPPED},
    {"measure", job_measure, 0},
    {"diff", job_diff, 0},
    {"send", job_send, 0},
    {"scrub", job_scrub, 0},
    {"scrub of damage", job_scrub, DAMAGED},
    {"check", job_check, 0},
    {"search", job_search, WRITES},
    {"import", job_import, WRITES},
    {"free", job_free, WRITES | OPENS},
    {"compact", job_compact, WRITES | CAPPED},
    {"receive", job_receive, WRITES | REPLICA},
    {"roll back", job_roll_back, WRITES},
    {"delete snapshots", job_delete_snapshots, WRITES},
    {"repair", job_repair, WRITES | DAMAGED | SAMPLED},
    {"drop damage", job_drop_damage, WRITES | DAMAGED},
};

static void close_layers(struct rig *rig) {
    search_close(rig->search);
    sweeper_stop(rig->sweeper);
    meta_close(rig->meta);
    expect_ok(silt_close(rig->db));
}

/* A repair changes the store under the other layers, so it gets none. */
static int open_layers(struct rig *rig, bool has_layers) {
    struct silt_options options = rig->options;
    options.reporter = transcript_reporter(&rig->transcript);
    options.approve = volume_recognize;
    options.keeps_waiting = outage_outwait;
    rig->meta = NULL, rig->sweeper = NULL, rig->search = NULL;
    struct storage *storage = outage_wrap(image_new(sim_disk_device(rig->disk), options.reporter));
    int error = engine_open(storage, &options, &rig->db);
    if (error || !has_layers)
        return error;
    error = meta_open(rig->db, &options, &rig->meta);
    if (!error)
        error = sweeper_start(rig->meta, (struct bulk_observer){0}, &rig->sweeper);
    if (!error)
        error = search_open(rig->meta, rig->tuning, &rig->search);
    if (error)
        close_layers(rig);
    return error;
}

/* In each range the newest HashStore loses a block, and the SortedStore a block and its index. */
static void spoil_tables(struct rig rig) {
    expect_ok(open_layers(&rig, false));
    const struct view *view = manifest_view(rig.db->manifest);
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        size_t piled = range_pile(range, 0).count;
        if (group_is_local(range->start.group) || piled == range->table_count)
            continue;
        const struct table_summary *sorted = table_summary(range->tables[piled]);
        if (piled > 0)
            outage_spoil(table_id(range->tables[0]), 20);
        outage_spoil(table_id(range->tables[piled]), sorted->data_bytes - 1);
        outage_spoil(table_id(range->tables[piled]), sorted->data_bytes + 2);
    }
    close_layers(&rig);
}

struct outcome {
    uint64_t answer, tree;
    uint64_t failures;
};

static uint64_t digest_tree(struct rig *rig) {
    if (!rig->meta)
        expect_ok(meta_open(rig->db, &rig->options, &rig->meta));
    uint64_t digest = 0;
    expect_ok(job_export(rig, &digest));
    return digest;
}

static struct outcome run_trial(const struct trial *trial, struct rig rig, uint64_t requests,
                                bool lasts) {
    bool writes = trial->traits & WRITES, has_layers = !(writes && trial->traits & DAMAGED);
    int outage = !writes && requests % 2 ? -ESTALE : -EREMOTEIO;
    rig.disk = writes ? sim_disk_copy(rig.disk) : rig.disk;
    if (trial->traits & OPENS)
        outage_plan(requests, lasts, outage);
    int open_error = open_layers(&rig, has_layers);
    if (!(trial->traits & OPENS))
        outage_plan(requests, lasts, outage);
    struct outcome outcome = {0};
    int error = open_error ? open_error : trial->job(&rig, &outcome.answer);
    outcome.failures = outage_end();
    expect_equal(error, error && outcome.failures ? outage : 0);

    if (open_error)
        expect_ok(open_layers(&rig, has_layers));
    if (error) {
        outcome.answer = 0;
        expect_ok(trial->job(&rig, &outcome.answer));
    }
    if (writes && trial->job != job_drop_damage) {
        outcome.tree = digest_tree(&rig);
        expect_sound(rig.db);
    }
    if (!(trial->traits & DAMAGED) && (rig.transcript.lines || store_stats(rig.db).needs_check))
        fail_test("it was taken for damage: %s", rig.transcript.text);
    close_layers(&rig);
    if (writes)
        sim_disk_free(rig.disk);
    return outcome;
}

TEST_EACH(a_job_fails_or_is_right_whichever_request_meets_an_outage, COUNT_OF(trials)) {
    const struct trial *trial = &trials[_i];
    struct rig rig = job_build();
    struct sim_disk *origin = rig.disk;
    if (trial->traits & REPLICA)
        rig.disk = job_build_replica(&rig);
    if (trial->traits & DAMAGED)
        spoil_tables(rig);
    rig.options.read_only = !(trial->traits & WRITES);
    rig.options.index_bytes = trial->traits & CAPPED ? 1 : 0;

    test_context("%s", trial->name);
    struct outcome expected = run_trial(trial, rig, INT64_MAX, false), outcome;
    uint64_t stride = trial->traits & SAMPLED && test_scale() == 1 ? 5 : 1;
    uint64_t requests = test_seed() % stride;
    do {
        for (int lasts = 0; lasts < 2; lasts++) {
            test_context("%s, request %ju%s", trial->name, (uintmax_t)requests, lasts ? " on" : "");
            outcome = run_trial(trial, rig, requests, lasts);
            expect_equal(outcome.answer, expected.answer);
            expect_equal(outcome.tree, expected.tree);
        }
        requests += stride;
    } while (outcome.failures);
    expect_that(requests, >, 3);
    if (rig.disk != origin)
        sim_disk_free(rig.disk);
    sim_disk_free(origin);
}

/* Each operation is tried with the outage ever later, until it no longer meets it. */
TEST_EACH(random_operations_through_outages_match_the_model, 2) {
    static struct workload workload;
    struct silt_options options = store_tiny_options();
    options.cache_bytes = 1;
    options.index_bytes = _i; /* a cap, so that lookups read clusters */
    workload_start(&workload, store_format(32 * MIB, true, (struct silt_format_options){0}),
                   options, test_seed() + _i);
    outage_wrap(workload.db->storage);
    workload.tolerated_error = -EREMOTEIO;
    for (int step = 1; step <= 2000 * test_scale(); step++) {
        uint64_t random = workload.random, requests = 0;
        do {
            test_context("step %d, request %ju", step, (uintmax_t)requests);
            workload.random = random;
            outage_plan(requests, step % 2, -EREMOTEIO);
            workload_step(&workload);
            requests += 1 + requests / 16;
        } while (outage_end());
        if (step % 50 == 0)
            workload_verify(&workload);
    }
    expect(!store_stats(workload.db).needs_check);
    expect_sound(workload.db);
    workload_finish(&workload);
    expect(workload.tolerated_count > 300 && workload.merges > 0);
}

static bool is_at_rest(struct rig *rig, uint64_t files) {
    struct search_status status;
    return meta_file_count(rig->meta) == files && reaper_progress(rig->meta->reaper) > 0 &&
           search_status(rig->search, false, &status) == 0 && !status.error && status.is_current;
}

/* The threads start in an outage. The test's time limit is what ends the wait if one never resumes.
 */
TEST(the_reaper_sweeper_and_indexer_resume_by_themselves) {
    struct rig rig = job_build();
    expect_ok(open_layers(&rig, false));
    expect_ok(meta_open(rig.db, &rig.options, &rig.meta));
    uint64_t files = meta_file_count(rig.meta) - 4; /* those in the trash */
    expect_ok(search_open(rig.meta, rig.tuning, &rig.search));
    reaper_stop(rig.meta->reaper);

    outage_plan(0, true, -EREMOTEIO);
    rig.meta->options.foreground = false;
    expect_ok(reaper_start(rig.meta, &rig.meta->reaper));
    expect_ok(sweeper_start(rig.meta, (struct bulk_observer){0}, &rig.sweeper));
    expect_ok(search_turn_on(rig.search));
    expect_equal(meta_reap(rig.meta), -EREMOTEIO);
    expect(!sweeper_finish(rig.sweeper));
    expect_equal(rig_try_to_catch_up(&rig, true), -EREMOTEIO);
    expect_that(outage_end(), >, 0);

    while (!is_at_rest(&rig, files))
        clock_sleep_us(10000);
    expect_equal(rig.transcript.lines, 0);
    rig_finish(&rig);
}
