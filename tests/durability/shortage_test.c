/* A bucket's writer on a host that keeps running short of memory, descriptors and room, while it is
 * killed now and then, and its cache directory is deleted. The store itself never fails. */
#include <fcntl.h>
#include <stdarg.h>

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "tests/durability/allocator.h"
#include "tests/support/store.h"

enum { RUNS = 5, STEPS = 1500, KEYS = 200, VALUE_MAX_BYTES = 30000, HINDERED_OPENINGS = 4 };

/* ---- The host ---- */

enum lack { MEMORY, DESCRIPTORS, ROOM, LACKS };

static struct {
    uint64_t random, odds;
    bool is_short;
    int writes_to_refuse;
    int strikes[LACKS];
} host;

static bool lacks(enum lack lack) {
    bool strikes = host.is_short && random_one_in(&host.random, host.odds);
    host.strikes[lack] += strikes;
    return strikes;
}

static bool lacks_memory(void) {
    return lacks(MEMORY);
}

int __real_open64(const char *path, int flags, ...);
ssize_t __real_pwrite64(int fd, const void *data, size_t size, off_t offset);

int __wrap_open64(const char *path, int flags, ...) {
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if (!lacks(DESCRIPTORS))
        return __real_open64(path, flags, mode);
    errno = EMFILE;
    return -1;
}

/* A disk that fills takes half of a write. It refuses the rest, and the attempt that follows. */
ssize_t __wrap_pwrite64(int fd, const void *data, size_t size, off_t offset) {
    if (host.writes_to_refuse > 0 && host.is_short) {
        host.writes_to_refuse--;
        errno = ENOSPC;
        return -1;
    }
    bool fills = size > 1 && lacks(ROOM);
    host.writes_to_refuse = fills ? 2 : 0;
    return __real_pwrite64(fd, data, fills ? size / 2 : size, offset);
}

/* ---- The store, which has its own memory ---- */

static const struct object_ops *plain_ops;

static int replace_unhindered(struct object_store *store, struct object_call *call,
                              const char *name, struct slice bytes) {
    bool was_short = host.is_short;
    host.is_short = false;
    int error = plain_ops->replace(store, call, name, bytes);
    host.is_short = was_short;
    return error;
}

/* ---- The writer ---- */

static struct medium medium;
static struct silt *db, *follower;
static uint64_t model[KEYS]; /* the seed of each key's value, or 0 */

static void refuse_damage(void *context, const char *message) {
    (void)context;
    if (strstr(message, "damage") || strstr(message, "missing"))
        fail_test("it said: %s", message);
}

static struct silt_options options_in(const char *cache_directory) {
    struct silt_options options = store_tiny_options();
    options.reporter.say = refuse_damage;
    options.cache_directory = cache_directory;
    options.grace_ms = SILT_NO_GRACE;
    options.is_durable_on_host = true;
    return options;
}

static struct silt_key key_of(const uint64_t *number) {
    return (struct silt_key){1 + *number % 5, number, sizeof *number};
}

static struct slice value_of(uint64_t seed) {
    static uint8_t bytes[VALUE_MAX_BYTES];
    size_t size = seed % (seed % 7 ? 300 : sizeof bytes);
    random_fill(&seed, bytes, size);
    return (struct slice){bytes, size};
}

static void expect_model(struct silt *store) {
    struct silt_value found = {0};
    for (uint64_t number = 0; number < KEYS; number++) {
        expect_equal(silt_get(store, key_of(&number), &found), model[number] ? 0 : -ENOENT);
        expect(!model[number] ||
               slice_equal((struct slice){found.data, found.size}, value_of(model[number])));
    }
    free(found.data);
    expect(!store_stats(store).needs_check);
}

/* Ends the shortage, and returns whether the call that it hindered has worked even so. */
static bool has_worked(int error) {
    host.is_short = false;
    if (error && error != -ENOMEM)
        expect_equal(error, -ENOSPC);
    expect(!db->storage->failed);
    return !error;
}

#define HINDERED(call) (host.is_short = true, has_worked(call))

static void put(uint64_t *random) {
    uint64_t number = random_below(random, KEYS), seed = random_next(random) | 1;
    struct slice value = value_of(seed);
    if (HINDERED(silt_put(db, key_of(&number), value.data, value.size)))
        model[number] = seed;
}

static void read_elsewhere(void) {
    if (!HINDERED(silt_upload(db)))
        return;
    struct silt_options options = options_in("other");
    options.read_only = true;
    struct silt *reader = medium_open(medium, options);
    expect_model(reader);
    expect_ok(silt_close(reader));

    struct silt_news news;
    host.is_short = true;
    int result = silt_look_ahead(follower, SILT_LOOK_THOROUGHLY, &news);
    if (!has_worked(result < 0 ? result : 0))
        return;
    if (result > 0)
        expect_ok(silt_advance(news.at));
    silt_snapshot_close(news.at);
    expect_model(follower);
}

static void delete_cache(void) {
    expect_ok(silt_upload(db));
    if (store_stats(db).bucket.pending_bytes > 0)
        return;
    remove_tree("cache");
    HINDERED(silt_mark_needs_check(db, false));
    expect_ok(silt_mark_needs_check(db, false));
}

/* Storage that has failed changes nothing more, as if the process had died. */
static void restart(bool is_killed) {
    db->storage->failed = db->storage->read_only = is_killed;
    host.is_short = !is_killed;
    silt_close(db);
    struct silt_options options = options_in("cache");
    for (int attempts = 0, error = -ENOMEM; error; attempts++) {
        struct storage *storage;
        host.is_short = false;
        expect_ok(
            bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options, false, &storage));
        host.is_short = attempts < HINDERED_OPENINGS;
        error = engine_open(storage, &options, &db);
        expect(!error || (host.is_short && error != -EBUSY));
        expect(error != -EKEYREJECTED && error != -EBADMSG);
    }
    host.is_short = false;
    expect_model(db);
    store_expect_whole(db);
}

static void step(uint64_t *random) {
    uint64_t percent = random_below(random, 100);
    if (percent < 80)
        put(random);
    else if (percent < 88)
        HINDERED(silt_sync(db));
    else if (percent < 94)
        read_elsewhere();
    else if (percent < 96)
        HINDERED(silt_tidy(db));
    else if (percent < 97)
        delete_cache();
    else
        restart(percent < 99);
}

TEST_EACH(no_shortage_is_final_or_loses_anything, RUNS) {
    static struct object_ops ops;
    store_encrypt_if(_i % 2);
    medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct object_store *store = sim_objects_store(medium.objects);
    ops = *(plain_ops = store->ops);
    ops.create = ops.replace = replace_unhindered; /* creating replaces no tag */
    store->ops = &ops;
    allocation_fails = lacks_memory;
    uint64_t random = hash_pair(test_seed(), _i);
    host.random = random_next(&random);
    host.odds = 30 << _i;

    db = medium_open(medium, options_in("cache"));
    follower = medium_open_elsewhere(medium);
    for (int i = 0; i < STEPS * test_scale(); i++) {
        test_context("step %d", i);
        step(&random);
    }
    for (int lack = 0; lack < LACKS; lack++)
        expect_that(host.strikes[lack], >, 0);
    store_compact(db);
    expect_model(db);
    expect_ok(silt_close(follower));
    expect_ok(silt_close(db));
    medium_free(medium);
}
