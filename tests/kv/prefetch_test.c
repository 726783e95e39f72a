/* Large values that are prefetched. */
#include "tests/support/store.h"

enum { VALUES = 40, VALUE_BYTES = 50000 };

static const char *const names[] = {"a", "b"};
static struct silt_key keys[VALUES];
static uint8_t value[VALUE_BYTES];

static void put_all(struct silt *db, char letter) {
    for (int i = 0; i < VALUES; i++) {
        keys[i] = text_key(1 + i / 2, names[i % 2]);
        memset(value, letter + i, sizeof value);
        expect_ok(silt_put(db, keys[i], value, sizeof value));
    }
}

/* Returns how many reads of the device that took. */
static uint64_t get_all(struct silt *db, const struct silt_snapshot *at, char letter) {
    uint64_t before = store_stats(db).device_reads;
    struct silt_value found = {0};
    for (int i = 0; i < VALUES; i++) {
        memset(value, letter + i, sizeof value);
        expect_ok(silt_get_at(db, at, keys[i], &found));
        expect(found.size == sizeof value && memcmp(found.data, value, sizeof value) == 0);
    }
    free(found.data);
    return store_stats(db).device_reads - before;
}

static int pass(void *context, const struct silt_item *item) {
    (void)context;
    return item->error;
}

TEST_EACH(a_decompressed_value_serves_gets_of_its_version_and_no_scan, 3) {
    struct medium medium = medium_format(_i, 64 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    struct silt_snapshot *old;
    put_all(db, 'A');
    expect_ok(silt_snapshot_create(db, "old"));
    expect_ok(silt_snapshot_open(db, "old", &old));
    store_compact(db);
    silt_prefetch(db, NULL, keys, VALUES, SILT_PREFETCH_FETCH);
    silt_prefetch(db, NULL, keys, VALUES, SILT_PREFETCH_DISMISS);
    expect_that(get_all(db, NULL, 'A'), >=, VALUES);

    /* The blocks that point to them may have to be read again, but they are few. */
    silt_prefetch(db, NULL, keys, VALUES, SILT_PREFETCH_DECOMPRESS);
    expect_that(get_all(db, NULL, 'A'), <, VALUES / 4);
    uint64_t before = store_stats(db).device_reads;
    expect_ok(silt_scan(db, 1, 0, SILT_SCAN_VALUES, pass, NULL));
    expect_that(store_stats(db).device_reads, >=, before + 2);

    put_all(db, 'a');
    get_all(db, NULL, 'a');
    expect_that(get_all(db, old, 'A'), <, VALUES / 4);
    silt_snapshot_close(old);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int expect_first(void *key, const struct silt_item *item) {
    const struct silt_key *wanted = key;
    expect(item->key.name_size == wanted->name_size &&
           memcmp(item->key.name, wanted->name, wanted->name_size) == 0);
    return 1;
}

TEST(a_scan_from_the_place_of_a_key_begins_with_it) {
    struct medium medium = medium_format(ON_FILE, 64 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, (struct silt_options){.foreground = true});
    put_all(db, 'A');
    for (int i = 0; i < VALUES; i++) {
        struct silt_place place = silt_place_of(db, keys[i]);
        expect_equal(
            silt_scan(db, place.group, place.resume, SILT_SCAN_KEYS, expect_first, &keys[i]), 1);
    }
    expect_ok(silt_close(db));
    medium_free(medium);
}
