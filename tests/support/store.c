/* Making and opening stores, failing the test if that goes wrong. */
#include "tests/support/store.h"

#include <ftw.h>

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/image/image.h"
#include "tests/support/strict_bucket.h"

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

static struct silt_passphrase passphrase;

void store_use_passphrase(const char *text) {
    passphrase = text_passphrase(text);
}

struct silt_options store_tiny_options(void) {
    return (struct silt_options){.foreground = true,
                                 .cache_bytes = 64 << 10,
                                 .log_keys = 48,
                                 .block_bytes = 512,
                                 .unit_bytes = 16 << 10,
                                 .passphrase = passphrase};
}

static struct storage *storage_on(struct medium medium, struct silt_options options) {
    if (medium.disk)
        return image_new(sim_disk_device(medium.disk), options.reporter);
    options.cache_directory = options.cache_directory ? options.cache_directory : "cache";
    options.grace_ms = options.grace_ms ? options.grace_ms : SILT_NO_GRACE;
    struct storage *storage;
    expect_ok(bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options,
                         !options.foreground, &storage));
    bucket_make_strict(storage);
    return storage;
}

void medium_reformat(struct medium medium, struct silt_format_options options) {
    options.seed = options.seed ? options.seed : test_seed() | 1;
    options.overwrite = true;
    if (passphrase.data && !options.passphrase.data) {
        options.passphrase = passphrase;
        options.passphrase_cost = CHEAP_COST;
    }
    struct silt_options plain = {.foreground = true, .reporter = options.reporter};
    expect_ok(engine_format(storage_on(medium, plain), &options));
}

struct medium medium_format(enum medium_kind kind, uint64_t size_bytes,
                            struct silt_format_options options) {
    struct medium medium = {0};
    if (kind == ON_OBJECTS) {
        test_enter_memory();
        medium.objects = sim_objects_new();
        options.capacity_bytes = size_bytes;
    } else {
        medium.disk = sim_disk_new(size_bytes, kind == ON_FILE);
    }
    medium_reformat(medium, options);
    return medium;
}

static void refuse_report(void *context, const char *message) {
    (void)context;
    fail_test("the engine reported: %s", message);
}

struct silt *medium_open(struct medium medium, struct silt_options options) {
    if (!options.reporter.say)
        options.reporter.say = refuse_report;
    if (!options.passphrase.data)
        options.passphrase = passphrase;
    struct silt *db;
    expect_ok(engine_open(storage_on(medium, options), &options, &db));
    return db;
}

struct silt *medium_open_elsewhere(struct medium medium) {
    return medium_open(
        medium,
        (struct silt_options){.foreground = true, .read_only = true, .cache_directory = "other"});
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place) {
    (void)status, (void)type, (void)place;
    return remove(path);
}

void remove_tree(const char *path) {
    expect(nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS) == 0 || errno == ENOENT);
}

void medium_free(struct medium medium) {
    if (medium.disk)
        sim_disk_free(medium.disk);
    else
        remove_tree("cache");
    sim_objects_free(medium.objects);
}

struct sim_disk *store_format(uint64_t size_bytes, bool growable,
                              struct silt_format_options options) {
    return medium_format(growable ? ON_FILE : ON_BLOCK_DEVICE, size_bytes, options).disk;
}

struct silt *store_open(struct sim_disk *disk, struct silt_options options) {
    return medium_open((struct medium){.disk = disk}, options);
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

struct silt_findings store_verify(struct silt *db) {
    struct silt_findings findings = {0};
    for (struct silt_progress progress = {0}; !progress.finished;)
        expect_ok(silt_verify(db, &progress, &findings));
    return findings;
}

void store_expect_whole(struct silt *db) {
    struct silt_findings findings = store_verify(db);
    expect_equal(findings.repairable, 0);
    expect_equal(findings.losses, 0);
}
