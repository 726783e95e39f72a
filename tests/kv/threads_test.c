/* Readers, writers, scans and merges at once. */
#include <semaphore.h>
#include <stdatomic.h>

#include "kv/base/worker.h"
#include "tests/support/store.h"

enum { WRITERS = 3, READERS = 3, NAMES = 60, VALUE_WORDS = 1024 };

#define PASSING_PASSPHRASE "a passing one"

struct shared {
    struct silt *db;
    uint64_t versions; /* that each writer writes */
    _Atomic int next_writer, next_reader, writers_done;
    _Atomic uint64_t acknowledged[WRITERS][NAMES];
};

static size_t value_of(uint64_t version, uint64_t value[VALUE_WORDS]) {
    size_t size = 8 + 8 * random_skewed(&(uint64_t){version}, 10);
    random_fill(&(uint64_t){version}, value, size);
    value[0] = version;
    return size;
}

static uint64_t version_in(const uint8_t *data, size_t size) {
    uint64_t version, value[VALUE_WORDS];
    memcpy(&version, data, sizeof version);
    expect(size == value_of(version, value) && memcmp(data, value, size) == 0);
    return version;
}

/* Each batch writes one version to a group, and then to its twin. */
static void *write_twins(void *context) {
    struct shared *shared = context;
    uint64_t writer = shared->next_writer++, random = test_seed() + writer, value[VALUE_WORDS];
    for (uint64_t version = 1; version <= shared->versions; version++) {
        uint8_t name = version <= NAMES ? version - 1 : random_below(&random, NAMES);
        size_t size = value_of(version, value);
        struct silt_batch *batch = silt_batch_new(shared->db);
        silt_batch_put(batch, (struct silt_key){writer, &name, 1}, value, size);
        silt_batch_put(batch, (struct silt_key){writer + WRITERS, &name, 1}, value, size);
        expect_ok(silt_write(shared->db, batch, SILT_WRITE_ADDS));
        silt_batch_free(batch);
        shared->acknowledged[writer][name] = version;
        if (random_one_in(&random, 50))
            expect_ok(silt_sync(shared->db));
    }
    shared->writers_done++;
    return NULL;
}

static uint64_t get_version(struct silt *db, uint64_t group, uint8_t name) {
    struct silt_value value = {0};
    int error = silt_get(db, (struct silt_key){group, &name, 1}, &value);
    expect(error == 0 || error == -ENOENT);
    uint64_t version = error ? 0 : version_in(value.data, value.size);
    free(value.data);
    return version;
}

static int note_version(void *context, const struct silt_item *item) {
    uint64_t *seen = (uint64_t *)context + *(const uint8_t *)item->key.name;
    expect(*seen == 0 && item->error == 0);
    *seen = version_in(item->value, item->value_size);
    return 0;
}

static void *read_twins(void *context) {
    struct shared *shared = context;
    uint64_t random = ~test_seed() + shared->next_reader++;
    while (shared->writers_done < WRITERS) {
        uint64_t writer = random_below(&random, WRITERS), least[NAMES], seen[NAMES] = {0};
        for (int name = 0; name < NAMES; name++)
            least[name] = shared->acknowledged[writer][name];
        expect_ok(silt_scan(shared->db, writer, 0, SILT_SCAN_VALUES, note_version, seen));
        for (int name = 0; name < NAMES; name++) {
            expect_that(seen[name], >=, least[name]);
            uint64_t first = get_version(shared->db, writer, name);
            expect_that(first, >=, seen[name]);
            expect_that(get_version(shared->db, writer + WRITERS, name), >=, first);
        }
        struct silt_stats stats = store_stats(shared->db);
        expect_that(stats.used_bytes, >, 0);
        struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
        int count = silt_passphrase_list(shared->db, infos);
        expect(stats.is_encrypted ? count == 1 || count == 2 : count == -ENOTSUP);
    }
    return NULL;
}

/* It ends with the one that it began with, in whichever slot. */
static void *change_passphrases(void *context) {
    struct shared *shared = context;
    const struct silt_passphrase both[] = {text_passphrase(USUAL_PASSPHRASE),
                                           text_passphrase(PASSING_PASSPHRASE)};
    for (int i = 0; i == 0 || i % 2 || shared->writers_done < WRITERS; i++) {
        struct silt_passphrase old = both[i % 2], new = both[(i + 1) % 2];
        int slot = silt_passphrase_add(shared->db, new, CHEAP_COST);
        expect_that(slot, >=, 0);
        expect_ok(silt_passphrase_remove(shared->db, silt_passphrase_find(shared->db, old)));
        clock_sleep_us(2000);
        expect_equal(silt_passphrase_find(shared->db, old), -EKEYREJECTED);
        expect_equal(silt_passphrase_find(shared->db, new), slot);
    }
    return NULL;
}

static void write_read_and_compact(struct shared *shared) {
    pthread_t threads[WRITERS + READERS], changer;
    bool is_encrypted = store_stats(shared->db).is_encrypted;
    if (is_encrypted)
        expect_ok(pthread_create(&changer, NULL, change_passphrases, shared));
    for (int i = 0; i < COUNT_OF(threads); i++)
        expect_ok(
            pthread_create(&threads[i], NULL, i < WRITERS ? write_twins : read_twins, shared));
    for (; shared->writers_done < WRITERS; clock_sleep_us(100000))
        store_compact(shared->db);
    for (int i = 0; i < COUNT_OF(threads); i++)
        expect_ok(pthread_join(threads[i], NULL));
    if (is_encrypted)
        expect_ok(pthread_join(changer, NULL));
    expect_that(store_stats(shared->db).merges, >, 10);
}

static void expect_all_acknowledged(struct shared *shared, struct silt *db) {
    for (uint64_t group = 0; group < 2 * (uint64_t)WRITERS; group++) {
        for (int name = 0; name < NAMES; name++)
            expect_equal(get_version(db, group, name), shared->acknowledged[group % WRITERS][name]);
    }
    expect_equal(silt_passphrase_find(db, text_passphrase(PASSING_PASSPHRASE)),
                 store_stats(db).is_encrypted ? -EKEYREJECTED : -ENOTSUP);
}

/* The second time, parts of tables come and go under a cap on their memory. The third time,
 * so do passphrases. */
TEST_EACH(readers_see_whole_batches_and_never_an_older_version, 3) {
    static struct shared shared;
    store_encrypt_if(_i == 2);
    struct sim_disk *disk = store_format(32 << 20, true, (struct silt_format_options){0});
    struct silt_options options = store_tiny_options();
    options.foreground = false;
    options.commit_ms = 10;
    options.index_bytes = _i ? 400 : 0;
    shared.db = store_open(disk, options);
    shared.versions = 3000U * test_scale();
    write_read_and_compact(&shared);
    expect_ok(silt_close(shared.db));
    struct silt *db = store_open(disk, options);
    expect_all_acknowledged(&shared, db);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

/* More than a cache directory holds, so that writers wait and copies are evicted. */
static void *write_and_read_ballast(void *context) {
    enum { COUNT = 48, BYTES = 512 * KIB, GROUP = 2 * WRITERS };
    static uint8_t value[BYTES];
    struct silt_value found = {0};
    for (uint64_t i = 0; i < 2 * (uint64_t)COUNT; i++) {
        uint64_t number = i % COUNT;
        struct silt_key key = {GROUP, &number, sizeof number};
        random_fill(&(uint64_t){number}, value, BYTES);
        expect_ok(i < COUNT ? silt_put(context, key, value, BYTES)
                            : silt_get(context, key, &found));
        expect(i < COUNT || (found.size == BYTES && memcmp(found.data, value, BYTES) == 0));
    }
    free(found.data);
    return NULL;
}

TEST_EACH(threads_share_a_failing_bucket_and_a_small_cache_and_another_host_sees_it_all, 2) {
    static struct shared shared;
    store_encrypt_if(_i);
    struct medium medium = medium_format(ON_OBJECTS, 0, (struct silt_format_options){0});
    struct silt_options options = store_tiny_options();
    options.foreground = false;
    options.commit_ms = 10;
    options.cache_directory_bytes = 16 * MIB;
    sim_objects_set_failures(medium.objects, 30, test_seed());
    shared.db = medium_open(medium, options);
    shared.versions = 600U * test_scale();
    pthread_t ballast;
    expect_ok(pthread_create(&ballast, NULL, write_and_read_ballast, shared.db));
    write_read_and_compact(&shared);
    expect_ok(pthread_join(ballast, NULL));
    expect_ok(silt_sync(shared.db));
    struct silt_bucket_stats stats = store_stats(shared.db).bucket;
    expect(stats.retries > 0 && stats.bytes_downloaded > MIB);

    options.read_only = true;
    options.cache_directory = "elsewhere";
    struct silt *other = medium_open(medium, options);
    expect_all_acknowledged(&shared, other);
    expect_ok(silt_close(other));
    remove_tree("elsewhere");
    expect_ok(silt_close(shared.db));
    medium_free(medium);
}

/* Holds the first operation of one kind until told to let it go. */
struct gate {
    struct silt *db;
    enum sim_operation held;
    atomic_bool sprung;
    sem_t reached, opened;
};

static int hold_first(void *context, struct sim_event event) {
    struct gate *gate = context;
    if (event.operation == gate->held && !atomic_exchange(&gate->sprung, true)) {
        sem_post(&gate->reached);
        sem_wait(&gate->opened);
    }
    return 0;
}

static void *be_slow(void *context) {
    struct gate *gate = context;
    expect_ok(gate->held == SIM_SYNC ? silt_sync(gate->db)
                                     : silt_get(gate->db, text_key(1, "old"), NULL));
    return NULL;
}

static const enum sim_operation slow_operations[] = {SIM_READ, SIM_SYNC};

TEST_EACH(a_slow_read_or_sync_holds_up_nobody_else, COUNT_OF(slow_operations)) {
    struct sim_disk *disk = store_format(64 << 20, true, (struct silt_format_options){0});
    struct gate gate = {.db = store_open(disk, (struct silt_options){.foreground = true}),
                        .held = slow_operations[_i]};
    expect_ok(silt_put(gate.db, text_key(1, "old"), "1", 1));
    store_compact(gate.db);
    expect_ok(silt_put(gate.db, text_key(1, "new"), "2", 1));
    sem_init(&gate.reached, 0, 0);
    sem_init(&gate.opened, 0, 0);
    sim_disk_set_hook(disk, hold_first, &gate);
    pthread_t slow;
    expect_ok(pthread_create(&slow, NULL, be_slow, &gate));
    sem_wait(&gate.reached);
    expect_ok(silt_get(gate.db, text_key(1, "old"), NULL));
    expect_ok(silt_put(gate.db, text_key(1, "newer"), "3", 1));
    expect_ok(silt_get(gate.db, text_key(1, "newer"), NULL));
    sem_post(&gate.opened);
    expect_ok(pthread_join(slow, NULL));
    expect_ok(silt_close(gate.db));
    sim_disk_free(disk);
}

static bool survives_power_loss(struct sim_disk *disk, struct silt_key key, uint64_t *random) {
    struct sim_disk *left = sim_disk_after_power_loss(disk, random);
    struct transcript transcript = {0};
    struct silt *db =
        store_open(left, (struct silt_options){.read_only = true,
                                               .reporter = transcript_reporter(&transcript)});
    bool found = silt_get(db, key, NULL) == 0;
    expect_ok(silt_close(db));
    sim_disk_free(left);
    return found;
}

/* If no sync ever comes, this runs into the time limit. */
TEST(a_write_becomes_durable_without_being_asked) {
    struct sim_disk *disk = store_format(64 << 20, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, (struct silt_options){.commit_ms = 20});
    expect_ok(silt_put(db, text_key(1, "first"), "", 0));
    clock_sleep_us(200000); /* past the syncs that come with adding logs */
    expect_ok(silt_put(db, text_key(1, "second"), "", 0));
    uint64_t random = test_seed();
    for (int streak = 0; streak < 50;)
        streak = survives_power_loss(disk, text_key(1, "second"), &random) ? streak + 1 : 0;
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}
