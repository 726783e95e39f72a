/* The engine's promises, on storage that is no image. The model tests run on it too. */
#include "tests/support/store.h"

enum { KEYS = 300, VALUE_MAX = 1 << 14 };

static struct medium medium;
static struct silt *db;

/* Batch number n puts a value that only n gives, under key n % KEYS. */
static size_t value_of(uint64_t batch, uint8_t value[VALUE_MAX]) {
    size_t size = 8 + random_skewed(&batch, 13);
    random_fill(&batch, value, size);
    return size;
}

static int put(uint64_t batch) {
    uint8_t value[VALUE_MAX];
    uint64_t number = batch % KEYS;
    return silt_put(db, (struct silt_key){1, &number, 8}, value, value_of(batch, value));
}

static void expect_state_after(struct silt *store, uint64_t last) {
    struct silt_value found = {0};
    for (uint64_t batch = last + 1; batch <= last + KEYS; batch++) {
        uint8_t value[VALUE_MAX];
        uint64_t number = batch % KEYS;
        expect_equal(silt_get(store, (struct silt_key){1, &number, 8}, &found),
                     batch > KEYS ? 0 : -ENOENT);
        if (batch > KEYS)
            expect(slice_equal((struct slice){found.data, found.size},
                               (struct slice){value, value_of(batch - KEYS, value)}));
    }
    free(found.data);
    struct silt_findings findings = {0};
    for (struct silt_progress progress = {0}; !progress.finished;)
        expect_ok(silt_verify(store, &progress, &findings));
    expect(findings.losses == 0 && findings.repairable == 0);
}

static struct { uint64_t random, begun, synced, crashes; } run;

static void crash_now_and_then(void *context) {
    (void)context;
    if (!random_one_in(&run.random, 8))
        return;
    struct medium left = {.objects = sim_objects_copy(medium.objects)};
    struct silt *recovered = medium_open(left, store_tiny_options());
    uint64_t last = silt_sequence(recovered);
    expect(last >= run.synced && last <= run.begun);
    expect_state_after(recovered, last);
    expect_ok(silt_flush(recovered));
    expect_ok(silt_close(recovered));
    medium_free(left);
    run.crashes++;
}

TEST(a_crash_between_any_two_objects_leaves_a_prefix_with_all_that_was_synced) {
    run.random = test_seed();
    medium = medium_format(ON_OBJECTS, 16 * MIB, (struct silt_format_options){0});
    sim_objects_set_hook(medium.objects, crash_now_and_then, NULL);
    db = medium_open(medium, store_tiny_options());
    while (run.begun < 1000U * test_scale()) {
        expect_ok(put(++run.begun));
        if (random_one_in(&run.random, 5)) {
            expect_ok(silt_sync(db));
            run.synced = run.begun;
        }
    }
    expect(store_stats(db).merges > 5 && run.crashes > 100);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(full_objects_refuse_a_put_and_deleting_gives_all_their_space_back) {
    static uint8_t value[20000];
    medium = medium_format(ON_OBJECTS, 8 * MIB, (struct silt_format_options){0});
    db = medium_open(medium, (struct silt_options){.foreground = true});
    uint64_t count = 0, random = test_seed();
    int error;
    do {
        random_fill(&random, value, sizeof value);
        error = silt_put(db, (struct silt_key){1, &count, 8}, value, sizeof value);
    } while (!error && ++count);
    expect_equal(error, -ENOSPC);
    expect_that(sim_objects_bytes(medium.objects), >, 6 * MIB);
    while (count-- > 0)
        expect_ok(silt_delete(db, (struct silt_key){1, &count, 8}));
    store_compact(db);
    expect_ok(silt_close(db));
    expect_equal(sim_objects_count(medium.objects), 1);
    medium_free(medium);
}

TEST(only_an_image_can_be_resized) {
    medium = medium_format(ON_OBJECTS, 16 * MIB, (struct silt_format_options){0});
    db = medium_open(medium, store_tiny_options());
    expect_ok(put(1));
    expect_equal(silt_resize(db, 32 * MIB), -ENOTSUP);
    expect_equal(store_stats(db).capacity_bytes, 16 * MIB);
    expect_state_after(db, 1);
    expect_ok(silt_close(db));
    medium_free(medium);
}
