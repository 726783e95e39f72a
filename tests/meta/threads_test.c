/* Threads that fight over a few names. Any answer will do, if the tree stays consistent. */
#include <stdatomic.h>

#include "tests/support/workload.h"

enum { THREADS = 5, HELD = 6, NAMES = 4 };

static struct workload fs;
static _Atomic uint64_t next_seed, renames, writes;

struct actor {
    uint64_t random;
    struct stat held[HELD];
};

static bool drop_reference(void *context, const struct meta_entry *entry) {
    if (entry->referenced)
        meta_forget(context, entry->attributes.st_ino, 1);
    return true;
}

static const struct stat *pick(struct actor *actor, bool directory) {
    static const struct stat root = {.st_ino = META_ROOT, .st_mode = S_IFDIR};
    const struct stat *held = &actor->held[random_below(&actor->random, HELD)];
    return held->st_ino && (!directory || S_ISDIR(held->st_mode)) ? held : &root;
}

static int keep(struct actor *actor, int error, const struct stat *status) {
    struct stat *slot = &actor->held[random_below(&actor->random, HELD)];
    if (!error) {
        meta_forget(fs.meta, slot->st_ino, 1);
        *slot = *status;
    }
    return error;
}

static int64_t act(struct actor *actor) {
    static const uint8_t data[100000] = {1};
    uint8_t found[sizeof data];
    uint64_t *random = &actor->random, parent = pick(actor, true)->st_ino,
             ino = pick(actor, false)->st_ino;
    uint64_t size = random_skewed(random, 16), offset = random_skewed(random, 17);
    const char *name = model_name((int)random_below(random, NAMES));
    struct stat status = {.st_size = (off_t)offset};
    struct meta_new what = {.mode = random_one_in(random, 3) ? S_IFDIR : S_IFREG};
    struct meta_rename move = {parent, name, pick(actor, true)->st_ino,
                               model_name((int)random_below(random, NAMES)),
                               .flags = random_one_in(random, 3) ? RENAME_EXCHANGE : 0};
    int error;
    switch (random_below(random, 11)) {
    case 0:
        return keep(actor, meta_make(fs.meta, parent, name, &what, &status), &status);
    case 1:
        return keep(actor, meta_lookup(fs.meta, parent, name, &status), &status);
    case 2:
        return keep(actor, meta_link(fs.meta, ino, parent, name, &status), &status);
    case 3:
        return (size % 2 ? meta_unlink : meta_rmdir)(fs.meta, parent, name);
    case 4:
        error = meta_rename(fs.meta, &move);
        renames += !error;
        return error;
    case 5:
    case 6:
        error = meta_write(fs.meta, ino, offset, data, size, 0);
        writes += !error;
        return error;
    case 7:
        return meta_read(fs.meta, ino, offset, found, size);
    case 8:
        return meta_setattr(fs.meta, ino, META_SET_SIZE, &status);
    case 9:
        return meta_setxattr(fs.meta, ino, "user.a", data, size / 64, 0);
    default:
        return meta_list(fs.meta, parent, 0, true, drop_reference, fs.meta);
    }
}

static void *run(void *unused) {
    struct actor actor = {.random = test_seed() + next_seed++};
    for (int i = 0; i < 15000 * test_scale(); i++) {
        int64_t result = act(&actor);
        if (result < 0 && result != -ENOENT && result != -EEXIST && result != -EISDIR &&
            result != -ENOTDIR && result != -ENOTEMPTY && result != -EPERM && result != -EINVAL)
            fail_test("an operation gave %s", strerror((int)-result));
    }
    for (int i = 0; i < HELD; i++)
        meta_forget(fs.meta, actor.held[i].st_ino, 1);
    return unused;
}

TEST(racing_operations_leave_a_consistent_tree) {
    struct silt_options options = store_tiny_options();
    options.foreground = false;
    options.unit_bytes = 256 << 10;
    workload_start(&fs, store_format(128 << 20, true, (struct silt_format_options){0}), options,
                   test_seed());
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        expect_ok(pthread_create(&threads[i], NULL, run, NULL));
    for (int i = 0; i < THREADS; i++)
        expect_ok(pthread_join(threads[i], NULL));
    expect(renames > 100 && writes > 100);
    expect_equal(meta_referenced_count(fs.meta), 0);
    expect_ok(meta_reap(fs.meta));
    expect_ok(workload_close(&fs));
    fs.options.foreground = true;
    workload_open(&fs);
    expect_sound(fs.db);
    workload_finish(&fs);
}
