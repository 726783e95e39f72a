/* A clone that is met halfway: by a snapshot, a stream, the sweeper, or a change to either end. */
#include "meta/version/version.h"
#include "tests/support/files.h"
#include "tests/support/pipe.h"

enum { FILES = 30, FILE_BYTES = 200 * KIB };

static struct workload fs;
static struct sweeper *sweeper;
static int (*interference)(void);

static uint64_t make_directory(uint64_t parent, const char *name) {
    struct stat status;
    expect_ok(meta_make(fs.meta, parent, name, &(struct meta_new){.mode = S_IFDIR}, &status));
    return status.st_ino;
}

static void move(uint64_t from, uint64_t to, uint64_t number) {
    struct file_name name = file_name_of(number);
    expect_ok(meta_rename(fs.meta, &(struct meta_rename){from, name.text, to, name.text, 0, 0, 0}));
}

static int interfere_halfway(void *context, uint64_t files, uint64_t total) {
    (void)context;
    int (*once)(void) = files > total / 2 ? interference : NULL;
    interference = once ? NULL : interference;
    return once ? once() : 0;
}

/* Clones /a, whose files lie in /a/inner, to /b. */
static int clone_with(int (*what)(void)) {
    workload_start(&fs, store_format(12 * MIB, true, (struct silt_format_options){0}),
                   store_tiny_options(), test_seed());
    uint64_t source = make_directory(META_ROOT, "a"), inner = make_directory(source, "inner");
    for (uint64_t i = 0; i < FILES; i++) {
        expect_ok(file_put(fs.meta, i, FILE_BYTES));
        move(META_ROOT, inner, i);
    }
    expect_ok(sweeper_start(fs.meta, (struct bulk_observer){0}, &sweeper));
    interference = what;
    struct clone_request request = {fs.meta, source, META_ROOT, "b", interfere_halfway, NULL};
    int result = clone_tree(fs.meta, sweeper, &request, &(struct clone_counts){0});
    expect(!interference);
    return result;
}

static uint64_t inner_of(const char *name) {
    struct stat status;
    expect_ok(meta_lookup(fs.meta, META_ROOT, name, &status));
    expect_ok(meta_lookup(fs.meta, status.st_ino, "inner", &status));
    return status.st_ino;
}

static void expect_copy(void) {
    for (uint64_t i = 0; i < FILES; i++) {
        move(inner_of("b"), META_ROOT, i);
        file_expect(fs.meta, i, FILE_BYTES);
    }
}

static void finish(uint64_t files) {
    sweeper_finish(sweeper);
    sweeper_stop(sweeper);
    expect_ok(meta_reap(fs.meta));
    expect_equal(meta_file_count(fs.meta), files);
    expect_sound(fs.db);
    workload_finish(&fs);
}

static int empty_the_source(void) {
    expect_equal(meta_lookup(fs.meta, META_ROOT, "b", &(struct stat){0}), -ENOENT);
    for (uint64_t i = 0; i < FILES; i++)
        expect_ok(meta_unlink(fs.meta, inner_of("a"), file_name_of(i).text));
    sweeper_wake(sweeper);
    sweeper_finish(sweeper);
    expect_ok(meta_reap(fs.meta));
    store_compact(fs.db);
    return 0;
}

TEST(a_clone_is_of_one_moment_and_the_sweeper_spares_it) {
    expect_ok(clone_with(empty_the_source));
    expect_copy();
    finish(5 + FILES);
}

static int give_up(void) {
    return -EPIPE;
}

static int take_the_name(void) {
    make_directory(META_ROOT, "b");
    return 0;
}

TEST_EACH(a_clone_that_fails_late_is_swept_away, 2) {
    expect_equal(clone_with(_i ? take_the_name : give_up), _i ? -EEXIST : -EPIPE);
    finish(3 + FILES + _i);
}

static uint64_t fillers;

static int fill_the_disk(void) {
    for (size_t size = MIB; size >= KIB; size /= 32)
        fillers += files_fill(fs.meta, FILES + fillers, size);
    return 0;
}

TEST(a_clone_that_runs_out_of_space_has_gone_when_it_says_so) {
    expect_equal(clone_with(fill_the_disk), -ENOSPC);
    expect_equal(meta_file_count(fs.meta), 3 + FILES + fillers);
    finish(3 + FILES + fillers);
}

static int take_snapshot(void) {
    return snapshot_create(fs.meta, "half");
}

static int count_addition(void *count, const struct difference *difference) {
    expect(difference->kind == DIFF_ADDED && difference->path.data[0] == 'b');
    ++*(int *)count;
    return 0;
}

TEST(a_snapshot_halfway_has_none_of_it_for_diff_and_streams) {
    expect_ok(clone_with(take_snapshot));
    expect_ok(snapshot_create(fs.meta, "whole"));
    struct meta *half, *whole;
    int additions = 0;
    expect(meta_open_snapshot(fs.meta, "half", &half) == 0 &&
           meta_open_snapshot(fs.meta, "whole", &whole) == 0);
    expect_ok(diff_trees(half, whole, count_addition, &additions));
    expect_equal(additions, 2 + FILES);
    meta_close(half);
    meta_close(whole);

    struct buffer streams[] = {pipe_send(fs.meta, NULL, "half", (struct silt_place){0}),
                               pipe_send(fs.meta, "half", "whole", (struct silt_place){0})};
    expect_that(streams[0].size + streams[1].size, <, (FILES + 1) * FILE_BYTES);
    finish(5 + 2 * FILES);
    files_start(&fs, 64 * MIB, test_seed());
    for (int i = 0; i < COUNT_OF(streams); i++) {
        expect_ok(pipe_receive(fs.meta, buffer_slice(&streams[i]), NULL));
        buffer_free(&streams[i]);
    }
    expect_copy();
    expect_sound(fs.db);
    workload_finish(&fs);
}
