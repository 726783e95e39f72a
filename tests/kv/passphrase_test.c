/* Listing, finding, adding and removing the passphrases of an open store. */
#include <time.h>

#include "kv/crypt/key_slot.h"
#include "tests/kv/forgery.h"

static int open_with(struct medium medium, const char *passphrase) {
    struct silt_options options = crypt_read_only();
    options.passphrase = text_passphrase(passphrase);
    return crypt_probe(medium, options);
}

static int add(struct silt *db, const char *passphrase) {
    return silt_passphrase_add(db, text_passphrase(passphrase), CHEAP_COST);
}

/* A mask of those that are used. */
static int slots_of(struct silt *db) {
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    int count = silt_passphrase_list(db, infos), mask = 0;
    expect_that(count, >, 0);
    for (int i = 0; i < count; i++) {
        expect_that(1 << infos[i].slot, >, mask);
        mask |= 1 << infos[i].slot;
    }
    return mask;
}

/* What power loss would leave of a disk, and what another host sees of a bucket. */
static int open_elsewhere(struct medium medium, const char *passphrase) {
    static uint64_t round;
    uint64_t random = test_seed() + round++;
    if (medium.objects)
        return open_with(medium, passphrase);
    struct medium left = {.disk = sim_disk_after_power_loss(medium.disk, &random)};
    int error = open_with(left, passphrase);
    medium_free(left);
    return error;
}

TEST_EACH(a_change_of_passphrase_is_durable_and_rewrites_no_data, 2) {
    struct medium medium = crypt_format(_i ? ON_OBJECTS : ON_FILE);
    crypt_fill(medium, 0);
    struct silt_options options = crypt_options();
    options.is_durable_on_host = true;
    struct silt *db = medium_open(medium, options);
    struct buffer before = stored_manifest(medium);
    expect_equal(open_elsewhere(medium, "new"), -EKEYREJECTED);
    expect_equal(add(db, "new"), 1);
    expect_ok(open_elsewhere(medium, "new"));
    expect_ok(open_elsewhere(medium, CRYPT_PASSPHRASE));
    expect_ok(silt_passphrase_remove(db, 0));
    expect_ok(open_elsewhere(medium, "new"));
    expect_equal(open_elsewhere(medium, CRYPT_PASSPHRASE), -EKEYREJECTED);
    struct buffer after = stored_manifest(medium);
    expect(slice_equal(buffer_slice(&before), buffer_slice(&after)));

    /* Later roots must carry the change on. */
    store_compact(db);
    expect_ok(silt_close(db));
    expect_equal(open_with(medium, CRYPT_PASSPHRASE), -EKEYREJECTED);
    options.passphrase = text_passphrase("new");
    db = medium_open(medium, options);
    expect_equal(crypt_count_lost(db, 0), 0);
    expect_ok(silt_close(db));
    buffer_free(&before);
    buffer_free(&after);
    medium_free(medium);
}

TEST(the_list_has_each_slot_with_its_cost_and_time) {
    int64_t start = time(NULL);
    struct medium medium = crypt_format(ON_FILE);
    struct silt *db = medium_open(medium, crypt_options());
    expect_equal(add(db, "gone"), 1);
    expect_equal(
        silt_passphrase_add(db, text_passphrase("b"), (struct silt_passphrase_cost){16, 0}), 2);
    expect_ok(silt_passphrase_remove(db, 1));
    expect_ok(silt_close(db));
    db = medium_open(medium, crypt_options());
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    expect(store_stats(db).is_encrypted);
    expect_equal(silt_passphrase_list(db, infos), 2);
    expect(infos[0].slot == 0 && infos[0].cost.memory_kib == 8 && infos[0].cost.passes == 1);
    expect(infos[1].slot == 2 && infos[1].cost.memory_kib == 16 && infos[1].cost.passes == 3);

    /* Enough to tell the unit and the epoch. */
    enum { DAY_SECONDS = 24 * 3600 };
    expect(llabs(infos[0].seconds - start) < DAY_SECONDS &&
           llabs(infos[1].seconds - start) < DAY_SECONDS);
    expect_ok(silt_close(db));
    medium_free(medium);
}

/* The longest label, so that the root is as large as it gets. */
TEST_EACH(every_slot_can_be_used_and_the_lowest_free_one_is_taken, 2) {
    static const char *const texts[SILT_PASSPHRASES_MAX] = {
        CRYPT_PASSPHRASE, "1", "2", "3", "4", "5", "6", "7"};
    char label[SILT_LABEL_MAX + 1] = {0};
    struct silt_format_options format = crypt_format_options();
    format.label = memset(label, 'x', SILT_LABEL_MAX);
    struct medium medium = medium_format(_i ? ON_OBJECTS : ON_FILE, 8 * MIB, format);
    struct silt *db = medium_open(medium, crypt_options());
    for (int i = 1; i < COUNT_OF(texts); i++)
        expect_equal(add(db, texts[i]), i);
    expect_equal(add(db, "one more"), -EMLINK);
    for (int i = 0; i < COUNT_OF(texts); i++) {
        expect_equal(silt_passphrase_find(db, text_passphrase(texts[i])), i);
        expect_equal(add(db, texts[i]), -EEXIST);
        expect_ok(open_elsewhere(medium, texts[i]));
    }
    expect(silt_passphrase_remove(db, 5) == 0 && silt_passphrase_remove(db, 2) == 0);
    expect_equal(slots_of(db), 0xdb);
    expect_equal(silt_passphrase_find(db, text_passphrase("5")), -EKEYREJECTED);
    expect_equal(add(db, "5"), 2);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(bad_arguments_change_no_slot) {
    static char long_one[SILT_PASSPHRASE_MAX + 1];
    const struct silt_passphrase bad[] = {{0}, {NULL, 1}, {"", 0}, {long_one, sizeof long_one}};
    static const struct silt_passphrase_cost costs[] = {
        {7, 1}, {SILT_PASSPHRASE_MEMORY_MAX_KIB + 1, 1}, {8, SILT_PASSPHRASE_WORK_MAX_KIB / 8 + 1}};
    static const int32_t empty_slots[] = {INT32_MIN, -1, 1, SILT_PASSPHRASES_MAX, INT32_MAX};
    struct medium medium = crypt_format(ON_FILE);
    struct silt *db = medium_open(medium, crypt_options());
    for (int i = 0; i < COUNT_OF(bad); i++) {
        expect_equal(silt_passphrase_find(db, bad[i]), -EINVAL);
        expect_equal(silt_passphrase_add(db, bad[i], CHEAP_COST), -EINVAL);
    }
    for (int i = 0; i < COUNT_OF(costs); i++)
        expect_equal(silt_passphrase_add(db, text_passphrase("new"), costs[i]), -EINVAL);
    for (int i = 0; i < COUNT_OF(empty_slots); i++)
        expect_equal(silt_passphrase_remove(db, empty_slots[i]), -ENOENT);
    expect_equal(silt_passphrase_remove(db, 0), -EPERM);
    expect_equal(slots_of(db), 1);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_plain_store_has_no_passphrases) {
    struct medium medium = medium_format(ON_FILE, 8 * MIB, (struct silt_format_options){0});
    struct silt *db = medium_open(medium, store_tiny_options());
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    expect(!store_stats(db).is_encrypted);
    expect_equal(silt_passphrase_list(db, infos), -ENOTSUP);
    expect_equal(silt_passphrase_find(db, text_passphrase("any")), -ENOTSUP);
    expect_equal(add(db, "any"), -ENOTSUP);
    expect_equal(silt_passphrase_remove(db, 0), -ENOTSUP);
    expect_ok(silt_close(db));
    medium_free(medium);
}

static int fail_writes(void *context, struct sim_event event) {
    (void)context;
    return event.operation == SIM_WRITE ? -EIO : 0;
}

TEST(a_store_that_cannot_be_written_keeps_its_slots) {
    struct medium medium = crypt_format(ON_FILE);
    struct silt_options options = crypt_options();
    struct silt *db = medium_open(medium, options);
    expect_equal(add(db, "second"), 1);
    sim_disk_set_hook(medium.disk, fail_writes, NULL);
    expect_equal(add(db, "third"), -EIO);
    expect_equal(silt_passphrase_remove(db, 1), -EROFS);
    expect_equal(slots_of(db), 3);
    expect_equal(silt_close(db), -EIO);

    options.read_only = true;
    db = medium_open(medium, options);
    int slots = slots_of(db); /* the failed write may have got through */
    expect_equal(add(db, "fourth"), -EROFS);
    expect_equal(silt_passphrase_remove(db, 1), -EROFS);
    expect_equal(silt_passphrase_find(db, text_passphrase("second")), 1);
    expect_equal(slots_of(db), slots);
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST_EACH(passphrases_can_be_changed_in_a_full_store, 3) {
    static const uint8_t value[256 * KIB];
    struct medium medium = crypt_format(_i);
    struct silt_options options = crypt_options();
    options.unit_bytes = options.log_keys = options.block_bytes = 0;
    struct silt *db = medium_open(medium, options);
    uint64_t count = 0;
    for (size_t size = sizeof value; size >= 4 * KIB; size /= 8) {
        int error;
        while (!(error = silt_put(db, (struct silt_key){2, &count, sizeof count}, value, size)))
            count++;
        expect_equal(error, -ENOSPC);
    }
    if (_i == ON_FILE)
        sim_disk_crowd_host(medium.disk);
    char text[] = "0";
    while (++text[0] < '0' + SILT_PASSPHRASES_MAX)
        expect_equal(add(db, text), text[0] - '0');
    expect_ok(silt_passphrase_remove(db, 0));
    expect_ok(silt_close(db));
    expect_ok(open_with(medium, "7"));
    medium_free(medium);
}

static bool holds(struct medium medium, const uint8_t *bytes, size_t size) {
    struct buffer all = crypt_dump(medium);
    bool is_there = memmem(all.data, all.size, bytes, size);
    buffer_free(&all);
    return is_there;
}

/* With those bytes, the old passphrase would still give the master key. */
TEST_EACH(a_removed_slot_is_nowhere_in_the_image, 2) {
    uint64_t random = test_seed();
    struct medium medium = crypt_format(_i);
    struct storage_root root = stored_root(medium);
    struct key_slot slot;
    key_slot_decode(&(struct cursor){root.envelope + 1, KEY_SLOT_BYTES, false}, &slot);
    crypt_fill(medium, 0);
    struct silt *db = medium_open(medium, crypt_options());
    expect_equal(add(db, "new"), 1);
    expect(holds(medium, slot.wrapped, sizeof slot.wrapped));
    expect_ok(silt_passphrase_remove(db, 0));
    for (int i = 0; i < (_i == ON_FILE ? 8 : 1); i++) {
        struct medium left = {.disk = sim_disk_after_power_loss(medium.disk, &random)};
        expect(!holds(left, slot.wrapped, sizeof slot.wrapped));
        expect(!holds(left, slot.salt, sizeof slot.salt));
        medium_free(left);
    }
    expect_ok(silt_close(db));
    medium_free(medium);
}

TEST(a_change_that_is_repeated_in_an_outage_does_not_seem_to_have_arrived) {
    struct medium medium = crypt_format(ON_OBJECTS);
    struct silt_options options = crypt_options();
    options.timeout_ms = 50;
    struct silt *db = medium_open(medium, options);
    sim_objects_set_failures(medium.objects, 1, test_seed());
    for (int i = 0; i < 2; i++)
        expect_equal(silt_passphrase_add(db, text_passphrase("new"), CHEAP_COST), -EREMOTEIO);
    sim_objects_set_failures(medium.objects, 0, 0);
    int result;
    do
        result = silt_passphrase_add(db, text_passphrase("new"), CHEAP_COST);
    while (result == -EREMOTEIO);
    expect_equal(result, -EEXIST);
    options = crypt_read_only();
    options.passphrase = text_passphrase("new");
    expect_ok(crypt_probe(medium, options));
    expect_ok(silt_close(db));
    medium_free(medium);
}
