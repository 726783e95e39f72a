/* Putting many values at once, which other threads help to compress. */
#include <dirent.h>

#include "kv/store/batch.h"
#include "tests/support/store.h"

enum { PAIRS = 50, VALUE_MAX = 100000, WRITERS = 4, ROUNDS = 10 };

struct load {
    struct silt *db;
    uint64_t random;
    uint64_t group;
    uint8_t names[PAIRS];
    uint8_t values[PAIRS][VALUE_MAX];
    struct silt_pair pairs[PAIRS];
};

static void fill(struct load *load) {
    for (size_t i = 0; i < PAIRS; i++) {
        size_t size =
            random_below(&load->random, random_one_in(&load->random, 4) ? 200 : VALUE_MAX);
        random_content(&load->random, load->values[i], size);
        load->names[i] = (uint8_t)i;
        load->pairs[i] =
            (struct silt_pair){{load->group, &load->names[i], 1}, load->values[i], size};
    }
}

static void *write_and_compare(void *argument) {
    struct load *load = argument;
    struct silt_value found = {0};
    for (int round = 0; round < ROUNDS; round++) {
        fill(load);
        struct silt_batch *together = silt_batch_new(load->db), *apart = silt_batch_new(load->db);
        silt_batch_put_many(together, load->pairs, PAIRS);
        for (const struct silt_pair *pair = load->pairs; pair < load->pairs + PAIRS; pair++)
            silt_batch_put(apart, pair->key, pair->value, pair->value_size);
        expect(slice_equal(batch_values(together), batch_values(apart)));
        expect(memcmp(batch_size(together), batch_size(apart), sizeof(struct batch_size)) == 0);
        expect_ok(silt_write(load->db, together, SILT_WRITE_ADDS));
        silt_batch_free(together);
        silt_batch_free(apart);
        for (const struct silt_pair *pair = load->pairs; pair < load->pairs + PAIRS; pair++) {
            expect_ok(silt_get(load->db, pair->key, &found));
            expect(slice_equal((struct slice){found.data, found.size},
                               (struct slice){pair->value, pair->value_size}));
        }
    }
    free(found.data);
    return NULL;
}

TEST(values_put_together_are_stored_as_if_put_one_by_one) {
    static struct load loads[WRITERS];
    pthread_t threads[WRITERS];
    struct sim_disk *disk = store_format(512 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, (struct silt_options){0});
    for (size_t i = 0; i < WRITERS; i++) {
        loads[i].db = db;
        loads[i].random = test_seed() + i;
        loads[i].group = i;
        expect_ok(pthread_create(&threads[i], NULL, write_and_compare, &loads[i]));
    }
    for (size_t i = 0; i < WRITERS; i++)
        expect_ok(pthread_join(threads[i], NULL));
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

static int thread_count(void) {
    DIR *tasks = opendir("/proc/self/task");
    expect(tasks);
    int count = 0;
    for (const struct dirent *entry; (entry = readdir(tasks));)
        count += entry->d_name[0] != '.';
    closedir(tasks);
    return count;
}

TEST_EACH(helpers_start_only_for_other_processors_and_never_in_the_foreground, 2) {
    static struct load load;
    struct sim_disk *disk = store_format(64 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, (struct silt_options){.foreground = _i});
    cpu_set_t allowed;
    expect_ok(sched_getaffinity(0, sizeof allowed, &allowed));
    int before = thread_count();
    load.random = test_seed();
    fill(&load);
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put_many(batch, load.pairs, PAIRS);
    silt_batch_free(batch);
    int started = thread_count() - before;
    expect_that(started, <, CPU_COUNT(&allowed));
    expect_equal(started > 0, !_i && CPU_COUNT(&allowed) > 1);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}

TEST(one_bad_pair_fails_the_whole_batch) {
    static uint8_t value[SILT_VALUE_MAX + 1];
    struct sim_disk *disk = store_format(64 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, (struct silt_options){0});
    const struct silt_pair pairs[] = {{text_key(1, "a"), value, VALUE_MAX},
                                      {text_key(1, "b"), value, sizeof value},
                                      {text_key(1, "c"), value, VALUE_MAX}};
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put_many(batch, pairs, COUNT_OF(pairs));
    silt_batch_put_many(NULL, pairs, COUNT_OF(pairs));
    expect_equal(silt_write(db, batch, SILT_WRITE_ADDS), -EFBIG);
    expect_equal(silt_get(db, pairs[0].key, NULL), -ENOENT);
    silt_batch_free(batch);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}
