/* A bucket's writer, when its host lacks room or descriptors, or its cache directory is deleted. */
#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "tests/support/shell.h"
#include "tests/support/store.h"

static struct transcript said;

/* Nothing is uploaded unless the test asks for it. */
static struct silt_options options_in(const char *cache_directory) {
    return (struct silt_options){.foreground = true,
                                 .is_durable_on_host = true,
                                 .commit_ms = 3600000,
                                 .cache_directory = cache_directory,
                                 .reporter = transcript_reporter(&said)};
}

static struct silt *start_with_nothing_pending(struct medium *medium) {
    *medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt *db = medium_open(*medium, options_in("cache"));
    expect_ok(silt_put(db, text_key(1, "first"), "1", 1));
    expect_ok(silt_upload(db));
    expect_equal(store_stats(db).bucket.pending_bytes, 0);
    return db;
}

static void put_second(struct silt *db) {
    expect_ok(silt_put(db, text_key(1, "second"), "2", 1));
    expect_ok(silt_sync(db));
}

static void close_with_both(struct silt *db) {
    expect_ok(silt_get(db, text_key(1, "first"), NULL));
    struct silt_value found = {0};
    expect_ok(silt_get(db, text_key(1, "second"), &found));
    free(found.data);
    store_expect_whole(db);
    expect(!store_stats(db).needs_check);
    expect_ok(silt_close(db));
}

/* A copy of the directory is what a kill would leave. */
static struct silt *restart(struct medium medium, struct silt *killed) {
    sh("cp -a cache left");
    struct silt *db = medium_open(medium, options_in("left"));
    expect_equal(silt_close(killed), -EIO);
    return db;
}

/* Returns what it was. */
static rlim_t set_limit(int resource, rlim_t value) {
    struct rlimit limit;
    signal(SIGXFSZ, SIG_IGN);
    expect_ok(getrlimit(resource, &limit));
    expect_ok(setrlimit(resource, &(struct rlimit){value, limit.rlim_max}));
    return limit.rlim_cur;
}

/* What the disk refused reads as zeros, so the batch would look whole. */
TEST(a_write_that_a_full_disk_cut_short_does_not_return_after_a_kill) {
    static const uint8_t zeros[4000];
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    struct stat log;
    expect_ok(stat("cache/pending/1", &log));
    rlim_t usual = set_limit(RLIMIT_FSIZE, (rlim_t)log.st_size + sizeof zeros / 2);
    int error = silt_put(db, text_key(1, "refused"), zeros, sizeof zeros);
    set_limit(RLIMIT_FSIZE, usual);
    expect_equal(error, -ENOSPC);
    put_second(db);

    db = restart(medium, db);
    expect_equal(silt_get(db, text_key(1, "refused"), NULL), -ENOENT);
    close_with_both(db);
    medium_free(medium);
}
