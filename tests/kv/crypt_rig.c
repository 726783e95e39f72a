/* An item's value follows from its number and version, so nothing needs to be remembered. */
#include "tests/kv/crypt_rig.h"

#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/image/image.h"

enum { GROUP = 1, SMALL_BYTES = 40, LARGE_BYTES = 5200 };

/* Each round but the first rewrites some items of its own. The last stays in the log. */
enum { ITEMS = 400, ROUNDS = 7, ROUND_ITEMS = 12, LARGE_EVERY = 6, SYNC_EVERY = 3 };

struct transcript crypt_said;

struct silt_format_options crypt_format_options(void) {
    return (struct silt_format_options){.label = "label",
                                        .compression = SILT_COMPRESS_NONE,
                                        .passphrase = text_passphrase(CRYPT_PASSPHRASE),
                                        .passphrase_cost = CHEAP_COST};
}

struct medium crypt_format(enum medium_kind kind) {
    return medium_format(kind, 8 * MIB, crypt_format_options());
}

struct silt_options crypt_options(void) {
    struct silt_options options = store_tiny_options();
    options.passphrase = text_passphrase(CRYPT_PASSPHRASE);
    options.reporter = transcript_reporter(&crypt_said);
    return options;
}

struct silt_options crypt_read_only(void) {
    struct silt_options options = crypt_options();
    options.read_only = true;
    return options;
}

int crypt_try_open(struct medium medium, struct silt_options options, struct silt **db) {
    crypt_said = (struct transcript){0};
    if (medium.disk)
        return silt_open_device(sim_disk_device(medium.disk), &options, db);
    remove_tree("other");
    options.cache_directory = "other";
    options.grace_ms = SILT_NO_GRACE;
    struct storage *storage;
    expect_ok(bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options, false, &storage));
    return engine_open(storage, &options, db);
}

int crypt_probe(struct medium medium, struct silt_options options) {
    struct silt *db;
    int error = crypt_try_open(medium, options, &db);
    expect_ok(error ? 0 : silt_close(db));
    return error;
}

struct medium crypt_copy(struct medium medium) {
    if (medium.disk)
        return (struct medium){.disk = sim_disk_copy(medium.disk)};
    struct sim_objects *copy = sim_objects_new();
    for (size_t i = 0; i < sim_objects_count(medium.objects); i++) {
        const struct sim_object *object = sim_objects_at(medium.objects, i);
        sim_objects_put(copy, object->name, buffer_slice(&object->bytes));
    }
    return (struct medium){.objects = copy};
}

struct buffer crypt_dump(struct medium medium) {
    struct buffer all = {0};
    if (medium.disk) {
        struct device *device = sim_disk_device(medium.disk);
        uint64_t size = device->ops->geometry(device).size_bytes;
        expect(buffer_extend(&all, size));
        expect_ok(device->ops->read(device, 0, all.data, size));
    }
    for (size_t i = 0; medium.objects && i < sim_objects_count(medium.objects); i++) {
        const struct sim_object *object = sim_objects_at(medium.objects, i);
        buffer_put_string(&all, slice_of_text(object->name));
        buffer_put_string(&all, buffer_slice(&object->bytes));
    }
    expect_ok(buffer_error(&all));
    return all;
}

/* ---- Items ---- */

/* Valid until the next call. */
static struct slice value_of(uint64_t number, struct item_version version) {
    static uint8_t bytes[LARGE_BYTES];
    size_t size = version.is_large ? LARGE_BYTES : SMALL_BYTES;
    random_fill(&(uint64_t){hash_pair(number, version.content)}, bytes, size);
    return (struct slice){bytes, size};
}

int item_put(struct silt *db, uint64_t number, struct item_version version) {
    struct slice value = value_of(number, version);
    return silt_put(db, (struct silt_key){GROUP, &number, sizeof number}, value.data, value.size);
}

int item_check(struct silt *db, uint64_t number, struct item_version version) {
    struct silt_value value = {0};
    int error = silt_get(db, (struct silt_key){GROUP, &number, sizeof number}, &value);
    if (!error && !slice_equal((struct slice){value.data, value.size}, value_of(number, version)))
        fail_test("item %ju has the wrong value", (uintmax_t)number);
    free(value.data);
    return error;
}

/* ---- A store that has every kind of structure ---- */

static uint64_t last_round_of(uint64_t number) {
    return number / ROUND_ITEMS < ROUNDS ? number / ROUND_ITEMS : 0;
}

/* No large value is ever replaced, so all that are stored are needed. */
static struct item_version version_in(uint64_t round, uint64_t number, uint64_t flavour) {
    return (struct item_version){hash_pair(flavour, round), round == last_round_of(number) &&
                                                                number < ROUNDS * ROUND_ITEMS &&
                                                                number % LARGE_EVERY == 0};
}

void crypt_fill(struct medium medium, uint64_t flavour) {
    struct silt_options options = crypt_options();
    options.index_bytes = 1; /* for a cluster */
    options.pile_percent = SILT_PILE_PERCENT_MAX;
    options.unit_bytes = 256 * KIB;
    options.log_keys = ITEMS;
    struct silt *db;
    expect_ok(crypt_try_open(medium, options, &db));
    for (uint64_t number = 0; number < ITEMS; number++)
        expect_ok(item_put(db, number, version_in(0, number, flavour)));
    store_compact(db);
    for (uint64_t round = 1; round < ROUNDS; round++) {
        expect_ok(silt_flush(db));
        for (uint64_t number = round * ROUND_ITEMS; last_round_of(number) == round; number++) {
            expect_ok(item_put(db, number, version_in(round, number, flavour)));
            expect_ok(number % SYNC_EVERY ? 0 : silt_sync(db));
        }
    }
    expect_ok(silt_close(db));
}

struct scan {
    uint64_t flavour;
    int count;
};

static int check_scanned(void *context, const struct silt_item *item) {
    struct scan *scan = context;
    uint64_t number;
    expect_equal(item->key.name_size, sizeof number);
    memcpy(&number, item->key.name, sizeof number);
    expect(item->error == -EIO ||
           slice_equal((struct slice){item->value, item->value_size},
                       value_of(number, version_in(last_round_of(number), number, scan->flavour))));
    scan->count++;
    return 0;
}

int crypt_count_lost(struct silt *db, uint64_t flavour) {
    int lost = 0;
    for (uint64_t number = 0; number < ITEMS; number++) {
        int error = item_check(db, number, version_in(last_round_of(number), number, flavour));
        expect_equal(error, error ? -EIO : 0);
        lost += error != 0;
    }
    struct scan scan = {.flavour = flavour};
    int error = silt_scan(db, GROUP, 0, SILT_SCAN_VALUES, check_scanned, &scan);
    expect(error == -EIO || (error == 0 && scan.count == ITEMS));
    return lost;
}
