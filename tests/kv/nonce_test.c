/* No key and nonce encrypt two messages, whatever becomes of a store. */
#include "kv/bucket/bucket.h"
#include "kv/engine/engine.h"
#include "kv/store/table/table_private.h"
#include "tests/kv/forgery.h"

enum { ITEMS = 150, SEGMENT_IDS = 1 << 20 };

/* ---- Recording. The nonce is a purpose and a number. ---- */

struct use {
    uint8_t bytes[KEY_BYTES + 1 + sizeof(uint64_t)];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool is_recording;
static struct buffer uses, witness_places;
static int purpose_counts[PURPOSE_SLICE + 1];

static void note_use(struct buffer *list, struct slice key, enum purpose purpose, uint64_t number) {
    struct use use = {{[KEY_BYTES] = purpose}};
    memcpy(use.bytes, key.data, key.size);
    store_u64(use.bytes + KEY_BYTES + 1, number);
    buffer_put_bytes(list, &use, sizeof use);
}

void __real_aead_encrypt(struct aead *aead, struct aead_key *key, uint64_t number,
                         struct message message, uint8_t tag[TAG_BYTES]);

void __wrap_aead_encrypt(struct aead *aead, struct aead_key *key, uint64_t number,
                         struct message message, uint8_t tag[TAG_BYTES]) {
    pthread_mutex_lock(&lock);
    if (is_recording) {
        note_use(&uses, (struct slice){key->bytes, KEY_BYTES}, message.purpose, number);
        purpose_counts[message.purpose]++;
        if (message.purpose == PURPOSE_WITNESS)
            note_use(&witness_places, (struct slice){message.header.data, MESSAGE_ID_BYTES},
                     message.purpose, 0);
    }
    pthread_mutex_unlock(&lock);
    __real_aead_encrypt(aead, key, number, message, tag);
}

static int compare_uses(const void *a, const void *b) {
    return memcmp(a, b, sizeof(struct use));
}

static int count_repeats(struct buffer *list) {
    expect(list->data && !list->failed);
    qsort(list->data, list->size / sizeof(struct use), sizeof(struct use), compare_uses);
    int repeats = 0;
    for (size_t at = sizeof(struct use); at < list->size; at += sizeof(struct use))
        repeats += compare_uses(list->data + at - sizeof(struct use), list->data + at) == 0;
    return repeats;
}

static struct medium start_recording(enum medium_kind kind) {
    is_recording = true;
    return crypt_format(kind);
}

static void expect_no_repeat(void) {
    for (int purpose = PURPOSE_KEY_SLOT; purpose < PURPOSE_SLICE; purpose++) {
        if (purpose_counts[purpose] == 0)
            fail_test("nothing was encrypted for purpose %d", purpose);
    }
    expect_equal(count_repeats(&uses), 0);
}

/* ---- Storage that notes the ids of the segments that get bytes, and fails on demand ---- */

static struct storage_ops real_ops, watched_ops;
static const struct storage *openings[2];
static int opening_numbers[2], opening_count;
static int writer_of[SEGMENT_IDS], repeated_ids;
static uint64_t random_state;
static int failure, failure_count;

static int note_segment(const struct storage_segment *segment, int error) {
    int opening = opening_numbers[segment->storage == openings[1]];
    expect_that(segment->id, <, SEGMENT_IDS);
    if (!error) {
        repeated_ids += writer_of[segment->id] && writer_of[segment->id] != opening;
        writer_of[segment->id] = opening;
    }
    return error;
}

static bool fails(void) {
    bool is_due = failure && random_one_in(&random_state, 12);
    failure_count += is_due;
    return is_due;
}

static int append(struct storage_segment *segment, struct slice bytes) {
    return fails() ? failure : note_segment(segment, real_ops.append(segment, bytes));
}

static int make_log(struct storage_segment *segment, uint64_t size, uint64_t reserve_bytes) {
    return note_segment(segment, real_ops.make_log(segment, size, reserve_bytes));
}

static int write_log(struct storage_segment *log, uint64_t offset, struct slice bytes,
                     bool is_streaming) {
    return fails() ? failure : real_ops.write_log(log, offset, bytes, is_streaming);
}

/* Only the last two that it was given may be in use. */
static struct silt *watch(struct silt *db) {
    watched_ops = real_ops = *db->storage->ops;
    watched_ops.append = append;
    watched_ops.make_log = make_log;
    watched_ops.write_log = write_log;
    db->storage->ops = &watched_ops;
    openings[0] = openings[1];
    opening_numbers[0] = opening_numbers[1];
    openings[1] = db->storage;
    opening_numbers[1] = ++opening_count;
    return db;
}

static struct silt *open_watched(struct medium medium) {
    struct silt *db;
    expect_ok(crypt_try_open(medium, crypt_options(), &db));
    return watch(db);
}

/* Goes on after an error, and returns the last. */
static int write_some(struct silt *db, uint64_t *random, int count) {
    int last = 0;
    for (int i = 0; i < count; i++) {
        struct item_version version = {random_next(random), random_one_in(random, 10)};
        int error = item_put(db, random_below(random, ITEMS), version);
        if (!error && random_one_in(random, 10))
            error = silt_sync(db);
        last = error ? error : last;
    }
    return last;
}

/* ---- Crashes ---- */

struct crash {
    struct sim_disk *disk, *left;
    uint64_t writes_to_go;
    bool loses_power;
};

static int crash_when_due(void *context, struct sim_event event) {
    struct crash *crash = context;
    if (event.operation != SIM_SYNC && event.operation != SIM_WRITE)
        return 0;
    if (event.operation == SIM_WRITE && crash->writes_to_go > 0)
        crash->writes_to_go--;
    else if (event.operation == SIM_SYNC && !crash->writes_to_go && !crash->left)
        crash->left = crash->loses_power ? sim_disk_after_power_loss(crash->disk, &random_state)
                                         : sim_disk_copy(crash->disk);
    return crash->left ? -EIO : 0;
}

/* A crash at a sync finds a witness sealed but not written, or a segment that no root names. */
TEST(no_key_repeats_after_crashes) {
    random_state = test_seed();
    struct medium medium = start_recording(ON_FILE);
    for (int round = 0; round < 60 * test_scale(); round++) {
        test_context("round %d", round);
        struct silt *db = open_watched(medium);
        struct crash crash = {medium.disk, NULL, 1 + random_below(&random_state, 60), round % 2};
        sim_disk_set_hook(medium.disk, crash_when_due, &crash);
        while (!crash.left)
            expect(write_some(db, &random_state, 1) == 0 || crash.left);
        expect_equal(silt_close(db), -EIO);
        medium_free(medium);
        medium.disk = crash.left;
    }
    medium_free(medium);
    expect_that(repeated_ids, >, 0);
    expect_that(count_repeats(&witness_places), >, 0);
    expect_no_repeat();
}

/* ---- Failed writes ---- */

TEST_EACH(no_key_repeats_after_failed_writes, 4) {
    random_state = test_seed();
    struct medium medium = start_recording(_i / 2 ? ON_OBJECTS : ON_FILE);
    struct silt *db = open_watched(medium);
    failure = _i % 2 ? -ENOSPC : -ENOMEM;
    int written = 0;
    for (int i = 0; i < 300; i++) {
        int error = write_some(db, &random_state, 1);
        expect_equal(error, error ? failure : 0);
        written += !error;
    }
    expect(failure_count > 10 && written > 100);
    failure = 0;
    expect_ok(write_some(db, &random_state, 50));
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
    expect_no_repeat();
}

/* ---- Two writers ---- */

TEST(no_key_repeats_when_a_deposed_writer_goes_on) {
    uint64_t random = test_seed();
    struct medium medium = start_recording(ON_OBJECTS);
    struct silt_options options = crypt_options();
    options.cache_directory = "old";
    options.grace_ms = 3600 * 1000;
    struct storage *storage;
    struct silt *old, *new;
    expect_ok(bucket_new(sim_objects_store(medium.objects), "s3://b/p", &options, false, &storage));
    expect_ok(engine_open(storage, &options, &old));
    expect_ok(write_some(watch(old), &random, 100));
    expect_ok(silt_sync(old));
    options.takeover = true;
    expect_ok(crypt_try_open(medium, options, &new));
    watch(new);

    /* Until it syncs, it does not know. */
    size_t before = uses.size;
    for (uint64_t i = 0; i < ITEMS; i++)
        item_put(old, i, (struct item_version){1, i % 10 == 0});
    expect_that(uses.size, >, before);
    expect_ok(write_some(new, &random, 200));
    expect_equal(silt_close(old), -EIO);
    expect_ok(silt_close(new));
    medium_free(medium);
    expect_that(repeated_ids, >, 0);
    expect_no_repeat();
}

/* The copy is taken while a log has batches that no witness lists. */
TEST(no_key_repeats_in_copies_that_are_written_alike) {
    uint64_t random = test_seed();
    struct medium medium = start_recording(ON_FILE);
    struct silt *db = open_watched(medium);
    expect_ok(write_some(db, &random, 100));
    expect_ok(item_put(db, 0, (struct item_version){0}));
    struct medium media[] = {medium, crypt_copy(medium), crypt_copy(medium)};
    for (int i = 0; i < COUNT_OF(media); i++) {
        db = i ? open_watched(media[i]) : db;
        expect_ok(write_some(db, &(uint64_t){random}, 200));
        expect_ok(silt_snapshot_create(db, "same"));
        expect_equal(silt_passphrase_add(db, text_passphrase("same"), CHEAP_COST), 1);
        store_compact(db);
        expect_ok(silt_close(db));
        medium_free(media[i]);
    }
    expect_that(repeated_ids, >, 0);
    expect_that(count_repeats(&witness_places), >, 0);
    expect_no_repeat();
}

/* ---- Rebuilding ---- */

/* Returns how many of the parts that follow the blocks are clusters. */
static int spoil_parts(struct medium medium, struct silt *db) {
    const struct range *range = view_range(manifest_view(db->manifest), 0);
    int clusters = 0;
    for (size_t i = 0; i < range->table_count; i++) {
        for (enum table_part part = TABLE_INDEX; part <= TABLE_CLUSTER; part++) {
            struct byte_range place = table_part_range(range->tables[i], part);
            if (place.size == 0)
                continue;
            struct spot spot =
                spot_read(medium, segment_stored(table_segment(range->tables[i])), place.offset, 1);
            sim_disk_flip(medium.disk, spot.disk_offset, 1);
            buffer_free(&spot.bytes);
            clusters += part == TABLE_CLUSTER;
        }
    }
    return clusters;
}

TEST(no_key_repeats_when_indexes_and_clusters_are_rebuilt) {
    struct medium medium = start_recording(ON_FILE);
    crypt_fill(medium, 0);
    struct silt_options options = crypt_options();
    options.index_bytes = 1;
    struct silt *db = medium_open(medium, options);
    size_t before = uses.size;
    store_expect_whole(db);
    expect_that(spoil_parts(medium, db), >, 0);
    expect_equal(crypt_count_lost(db, 0), 0);
    expect_that(store_verify(db).repairable, >, 0);
    expect_equal(uses.size, before); /* only the opening that made a segment may seal for it */
    expect_ok(silt_repair(db, SILT_REPAIR_SAFELY));
    store_expect_whole(db);
    expect_ok(silt_close(db));
    medium_free(medium);
    expect_no_repeat();
}
