/* Making and opening stores, failing the test if that goes wrong. */
#include "tests/support/store.h"

static void note(void *context, const char *message) {
    struct transcript *transcript = context;
    pthread_mutex_lock(&transcript->lock);
    size_t used = strlen(transcript->text);
    snprintf(transcript->text + used, sizeof transcript->text - used, "%s\n", message);
    transcript->lines++;
    pthread_mutex_unlock(&transcript->lock);
}

struct silt_reporter transcript_reporter(struct transcript *transcript) {
    return (struct silt_reporter){note, transcript};
}

struct silt_options store_tiny_options(void) {
    return (struct silt_options){.foreground = true,
                                 .cache_bytes = 64 << 10,
                                 .log_keys = 48,
                                 .block_bytes = 512,
                                 .unit_bytes = 16 << 10};
}

struct sim_disk *store_format(uint64_t size_bytes, bool growable,
                              struct silt_format_options options) {
    struct sim_disk *disk = sim_disk_new(size_bytes, growable);
    options.seed = options.seed ? options.seed : test_seed() | 1;
    options.overwrite = true;
    expect_ok(silt_format_device(sim_disk_device(disk), &options));
    return disk;
}

static void refuse_report(void *context, const char *message) {
    (void)context;
    fail_test("the engine reported: %s", message);
}

struct silt *store_open(struct sim_disk *disk, struct silt_options options) {
    if (!options.reporter.say)
        options.reporter.say = refuse_report;
    struct silt *db;
    expect_ok(silt_open_device(sim_disk_device(disk), &options, &db));
    return db;
}

void store_compact(struct silt *db) {
    for (struct silt_progress progress = {0}; !progress.finished;)
        expect_ok(silt_compact(db, &progress));
}

struct silt_stats store_stats(struct silt *db) {
    struct silt_stats stats;
    silt_stats(db, &stats);
    return stats;
}
