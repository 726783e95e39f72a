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

/* ---- A deleted cache directory ---- */

TEST(a_cache_directory_that_cannot_be_made_again_at_once_is_made_later) {
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    remove_tree("cache");
    rlim_t usual = set_limit(RLIMIT_FSIZE, 1000);
    int error = silt_flush(db);
    set_limit(RLIMIT_FSIZE, usual);
    expect_equal(error, -ENOSPC);
    put_second(db);
    close_with_both(restart(medium, db));
    medium_free(medium);
}

/* Deleting the copies takes long enough for the writer to make the rest again meanwhile. */
TEST(a_cache_directory_that_is_deleted_slowly_still_outlasts_a_kill) {
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    remove_tree("cache/lock");
    remove_tree("cache/pending");
    expect_ok(silt_mark_needs_check(db, false));
    remove_tree("cache/owner");
    put_second(db);
    close_with_both(restart(medium, db));
    medium_free(medium);
}

TEST(the_first_write_after_a_cache_directory_was_deleted_outlasts_a_kill) {
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    remove_tree("cache");
    expect_ok(silt_put(db, text_key(1, "second"), "2", 1));
    close_with_both(restart(medium, db));
    medium_free(medium);
}

static struct silt *take_over(struct medium medium, const char *cache_directory) {
    struct silt_options options = options_in(cache_directory);
    options.takeover = true;
    struct silt *db = medium_open(medium, options);
    put_second(db);
    return db;
}

TEST(a_deposed_writer_leaves_alone_a_new_cache_directory_in_the_place_of_its_own) {
    struct medium medium;
    struct silt *old = start_with_nothing_pending(&medium);
    remove_tree("cache");
    struct silt *new = take_over(medium, "cache");
    expect_equal(silt_flush(old), -EIO);
    expect_equal(silt_close(old), -EIO);
    close_with_both(new);
    medium_free(medium);
}

TEST(a_deposed_writer_leaves_alone_what_a_killed_one_has_left_in_the_place_of_its_own) {
    struct medium medium;
    struct silt *old = start_with_nothing_pending(&medium), *new = take_over(medium, "other");
    sh("rm -r cache && cp -a other cache");
    expect_equal(silt_close(old), -EIO);
    struct silt *restarted = medium_open(medium, options_in("cache"));
    expect_equal(silt_close(new), -EIO);
    close_with_both(restarted);
    medium_free(medium);
}

/* Both give their next table the same number, and with it the same checksums. */
TEST(a_deposed_writer_does_not_read_a_new_cache_directory_in_the_place_of_its_own) {
    struct medium medium;
    struct silt *old = start_with_nothing_pending(&medium);
    expect_ok(silt_close(old));
    old = medium_open(medium, options_in("cache"));
    expect_ok(silt_put(old, text_key(1, "second"), "old", 3));
    expect_ok(silt_flush(old));
    remove_tree("cache");
    struct silt_options options = options_in("cache");
    options.takeover = true;
    struct silt *new = medium_open(medium, options);
    expect_ok(silt_put(new, text_key(1, "second"), "new", 3));
    expect_ok(silt_flush(new));

    struct silt_value found = {0};
    expect_equal(silt_get(old, text_key(1, "second"), &found), -ESTALE);
    free(found.data);
    expect_equal(silt_close(old), -EIO);
    close_with_both(new);
    medium_free(medium);
}

/* ---- Descriptors ---- */

TEST(a_sync_that_lacks_a_descriptor_can_be_made_again_and_leaves_no_damage) {
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt *db = medium_open(
        medium, (struct silt_options){.foreground = true, .reporter = transcript_reporter(&said)});
    expect_ok(silt_put(db, text_key(1, "first"), "1", 1));
    rlim_t usual = set_limit(RLIMIT_NOFILE, 0);
    int error = silt_sync(db);
    set_limit(RLIMIT_NOFILE, usual);
    expect_equal(error, -ENOMEM);
    expect(strstr(said.text, strerror(EMFILE)));

    expect_ok(silt_put(db, text_key(1, "second"), "2", 1));
    expect_ok(silt_sync(db));
    expect_ok(silt_mark_needs_check(db, false)); /* a root says how far the witnesses reach */
    expect_ok(silt_upload(db));
    store_expect_whole(db);
    struct silt *reader = medium_open_elsewhere(medium);
    expect_ok(silt_get(reader, text_key(1, "first"), NULL));
    expect_ok(silt_get(reader, text_key(1, "second"), NULL));
    store_expect_whole(reader);
    expect_ok(silt_close(reader));
    expect_ok(silt_close(db));
    medium_free(medium);
}

static rlim_t lowest_free_descriptor(void) {
    int fd = open("/", O_RDONLY | O_CLOEXEC);
    expect_ok(close(fd));
    return (rlim_t)fd;
}

TEST(a_restart_that_lacks_a_descriptor_is_not_taken_for_another_writer) {
    struct medium medium;
    struct silt *killed = start_with_nothing_pending(&medium), *db;
    put_second(killed);
    sh("cp -a cache left");
    struct silt_options options = options_in("left");
    int error = -EMFILE;
    for (rlim_t limit = lowest_free_descriptor(); error && limit < 100; limit++) {
        struct storage *storage;
        expect_ok(
            bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options, false, &storage));
        rlim_t usual = set_limit(RLIMIT_NOFILE, limit);
        error = engine_open(storage, &options, &db);
        set_limit(RLIMIT_NOFILE, usual);
        expect_that(error, !=, -EBUSY);
    }
    expect_ok(error);
    expect_equal(silt_close(killed), -EIO);
    close_with_both(db);
    medium_free(medium);
}

static void *borrow_descriptors(void *is_done) {
    while (!*(atomic_bool *)is_done) {
        int fd = open("/", O_RDONLY | O_CLOEXEC);
        if (fd >= 0)
            close(fd);
        clock_sleep_us(1);
    }
    return NULL;
}

TEST(a_commit_that_loses_the_last_descriptor_to_another_thread_can_be_made_again) {
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    atomic_bool is_done = false;
    pthread_t thread;
    rlim_t usual = set_limit(RLIMIT_NOFILE, lowest_free_descriptor() + 1);
    int error = pthread_create(&thread, NULL, borrow_descriptors, &is_done);
    for (int i = 0; (!error || error == -ENOMEM) && i < 5000; i++)
        error = silt_mark_needs_check(db, i % 2);
    is_done = true;
    set_limit(RLIMIT_NOFILE, usual);
    expect_ok(pthread_join(thread, NULL));
    expect_ok(silt_mark_needs_check(db, false));
    put_second(db);
    close_with_both(db);
    medium_free(medium);
}

/* The next opening writes that witness, and uploaded bytes in its way would win after a kill. */
TEST(a_witness_that_a_sync_left_out_is_not_taken_for_damage_after_a_later_kill) {
    struct medium medium;
    struct silt *db = start_with_nothing_pending(&medium);
    expect_ok(silt_put(db, text_key(1, "unwitnessed"), "", 0));
    rlim_t usual = set_limit(RLIMIT_NOFILE, 0);
    int error = silt_sync(db);
    set_limit(RLIMIT_NOFILE, usual);
    expect_equal(error, -ENOMEM);
    put_second(db);
    expect_ok(silt_close(db));

    db = medium_open(medium, options_in("cache"));
    expect_ok(silt_put(db, text_key(1, "third"), "3", 1));
    close_with_both(restart(medium, db));
    medium_free(medium);
}
