/* Changing the label, with power loss at every device operation. */
#include "tests/support/store.h"

struct run {
    struct sim_disk *disk;
    uint64_t random;
    struct silt_stats before;
    int cuts;
};

/* Returns whether the store came back with the new label. */
static bool cut(struct run *run) {
    test_context("cut %d", ++run->cuts);
    struct sim_disk *left = sim_disk_after_power_loss(run->disk, &run->random);
    struct transcript transcript = {0};
    struct silt *db =
        store_open(left, (struct silt_options){.read_only = true,
                                               .reporter = transcript_reporter(&transcript)});
    struct silt_stats stats = store_stats(db);
    expect(strcmp(stats.label, "new") == 0 || strcmp(stats.label, run->before.label) == 0);
    expect_ok(memcmp(stats.uuid, run->before.uuid, sizeof stats.uuid));
    expect_ok(silt_get(db, text_key(1, "kept"), NULL));
    expect_ok(silt_close(db));
    sim_disk_free(left);
    return strcmp(stats.label, "new") == 0;
}

static int cut_power(void *context, struct sim_event event) {
    for (int i = 0; event.operation != SIM_READ && i < 10; i++)
        cut(context);
    return 0;
}

TEST_EACH(a_cut_leaves_the_old_label_or_the_new, 2) {
    store_encrypt_if(_i);
    struct run run = {
        store_format(8 * MIB, true, (struct silt_format_options){.label = "a longer one"}),
        .random = test_seed()};
    struct silt *db = store_open(run.disk, store_tiny_options());
    expect_ok(silt_put(db, text_key(1, "kept"), "value", 5));
    expect_ok(silt_sync(db));
    run.before = store_stats(db);
    sim_disk_set_hook(run.disk, cut_power, &run);
    expect_ok(silt_set_label(db, "new"));
    sim_disk_set_hook(run.disk, NULL, NULL);
    expect(run.cuts > 0 && cut(&run));
    store_compact(db);
    expect(cut(&run));
    expect_ok(silt_close(db));
    sim_disk_free(run.disk);
}
