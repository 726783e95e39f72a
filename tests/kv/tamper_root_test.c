/* An encrypted store opens only with the root and the manifest that were stored together. */
#include "kv/crypt/key_slot.h"
#include "kv/image/superblock.h"
#include "tests/kv/forgery.h"

/* In an envelope. */
enum { FIRST_SLOT = 1, SLOT_COST = 8, SLOT_SALT = 16 };

static int stretch_count;
static bool is_memory_short;

int __real_key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                       struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]);

/* A forged cost may be within the limits, and still take seconds. */
int __wrap_key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                       struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]) {
    if (is_memory_short) {
        stretch_count++;
        if ((uint64_t)cost.memory_kib * cost.passes > KIB)
            return -ENOMEM;
    }
    return __real_key_stretch(passphrase, salt, cost, key);
}

static void write_item(struct medium medium, uint64_t content) {
    struct silt *db;
    expect_ok(crypt_try_open(medium, crypt_options(), &db));
    expect_ok(item_put(db, 0, (struct item_version){.content = content}));
    expect_ok(silt_flush(db));
    expect_ok(silt_close(db));
}

static struct medium small_store(bool is_bucket) {
    struct medium medium = crypt_format(is_bucket ? ON_OBJECTS : ON_FILE);
    write_item(medium, 0);
    return medium;
}

static int open_with_root(struct medium medium, const struct storage_root *root) {
    forge_root(medium, root);
    return crypt_probe(medium, crypt_read_only());
}

TEST_EACH(no_setting_or_mark_can_be_changed, 2) {
    struct medium medium = small_store(_i);
    const struct storage_root genuine = stored_root(medium);
    struct storage_root forged[9];
    for (int i = 0; i < COUNT_OF(forged); i++)
        forged[i] = genuine;
    expect_that(genuine.witnessed_sequence, >, 0);
    forged[0].witnessed_sequence--;
    forged[1].horizon = 0;
    forged[2].needs_check = true;
    forged[3].hash_bits--;
    forged[4].compression++;
    forged[5].label[0]++;
    forged[6].label[1] = '\0';
    forged[7].key[0] = 1;
    forged[8].witnessed_sequence = 0;
    for (int i = 0; i < COUNT_OF(forged); i++) {
        test_context("change %d", i);
        expect_equal(open_with_root(medium, &forged[i]), -EIO);
    }
    expect_ok(open_with_root(medium, &genuine));
    medium_free(medium);
}

static struct medium store_with_two_slots(bool is_bucket) {
    struct medium medium = small_store(is_bucket);
    struct silt *db;
    expect_ok(crypt_try_open(medium, crypt_options(), &db));
    expect_equal(silt_passphrase_add(db, text_passphrase("other"), CHEAP_COST), 1);
    expect_ok(silt_close(db));
    return medium;
}

/* A change to the slot that the passphrase is for cannot be told from a wrong passphrase. */
TEST_EACH(no_byte_of_the_envelope_can_be_changed, 2) {
    uint64_t random = test_seed();
    is_memory_short = true;
    struct medium medium = store_with_two_slots(_i);
    const struct storage_root genuine = stored_root(medium);
    for (size_t at = 0; at < genuine.envelope_size; at++) {
        struct storage_root root = genuine;
        root.envelope[at] ^= 1U << random_below(&random, 8);
        test_context("byte %zu", at);
        int error = open_with_root(medium, &root);
        size_t slot = (at - FIRST_SLOT) / KEY_SLOT_BYTES;
        size_t within = (at - FIRST_SLOT) % KEY_SLOT_BYTES;
        if (at < FIRST_SLOT)
            expect_equal(error, -ERANGE);
        else if (slot < 2 && within >= SLOT_COST && within < SLOT_SALT)
            expect(error == -ERANGE ||
                   (slot ? error == -EIO : error == -EKEYREJECTED || error == -ENOMEM));
        else
            expect_equal(error, slot == 0 && within >= SLOT_SALT ? -EKEYREJECTED : -EIO);
    }
    expect_ok(open_with_root(medium, &genuine));
    medium_free(medium);
}

TEST_EACH(no_byte_of_the_manifest_can_be_changed, 2) {
    uint64_t random = test_seed();
    struct medium medium = small_store(_i);
    struct buffer manifest = stored_manifest(medium);
    for (size_t at = 0; at < manifest.size; at++) {
        uint8_t bit = 1U << random_below(&random, 8);
        test_context("byte %zu", at);
        manifest.data[at] ^= bit;
        forge_manifest(medium, buffer_slice(&manifest));
        manifest.data[at] ^= bit;
        expect_equal(crypt_probe(medium, crypt_read_only()), -EIO);
    }
    forge_manifest(medium, buffer_slice(&manifest));
    expect_ok(crypt_probe(medium, crypt_read_only()));
    buffer_free(&manifest);
    medium_free(medium);
}

/* Each store keeps all of its own segments, so nothing but the root's voucher is amiss. */
TEST_EACH(a_root_fits_no_older_newer_or_foreign_manifest, 2) {
    struct medium stranger = small_store(_i), older = small_store(_i);
    struct medium media[] = {older, crypt_copy(older), crypt_copy(older), stranger};
    struct storage_root roots[COUNT_OF(media)];
    for (int i = 0; i < COUNT_OF(media); i++) {
        if (i > 0)
            write_item(media[i], i);
        roots[i] = stored_root(media[i]);
    }
    for (int i = 0; i < COUNT_OF(media); i++) {
        for (int j = 0; j < COUNT_OF(media); j++) {
            test_context("root %d over manifest %d", j, i);
            expect_equal(open_with_root(media[i], &roots[j]), i == j ? 0 : -EIO);
        }
        medium_free(media[i]);
    }
}

TEST_EACH(a_removed_slot_cannot_be_put_back, 2) {
    struct medium medium = small_store(_i);
    struct silt *db;
    struct storage_root old = stored_root(medium);
    expect_ok(crypt_try_open(medium, crypt_options(), &db));
    expect_equal(silt_passphrase_add(db, text_passphrase("other"), CHEAP_COST), 1);
    expect_ok(silt_passphrase_remove(db, 0));
    expect_ok(silt_close(db));
    struct storage_root root = stored_root(medium);
    memcpy(root.envelope + FIRST_SLOT, old.envelope + FIRST_SLOT, KEY_SLOT_BYTES);
    expect_equal(open_with_root(medium, &root), -EIO);
    medium_free(medium);
}

/* Storage's own fields, such as the generation, are not vouched for. They must do no harm. */
TEST(no_change_to_a_superblock_gives_wrong_data) {
    uint64_t random = test_seed();
    is_memory_short = true;
    struct medium medium = small_store(false);
    struct device *device = sim_disk_device(medium.disk);
    uint8_t genuine[SUPERBLOCK_BYTES], bytes[SUPERBLOCK_BYTES];
    expect_ok(device->ops->read(device, 0, genuine, sizeof genuine));
    struct storage_root root = stored_root(medium);
    const uint8_t *envelope = memmem(genuine, sizeof genuine, root.envelope, root.envelope_size);
    expect(envelope);
    int refusals = 0;
    for (ptrdiff_t at = 0; at < envelope - genuine; at++) {
        test_context("byte %td", at);
        memcpy(bytes, genuine, sizeof bytes);
        bytes[at] ^= 1U << random_below(&random, 8);
        struct slice sealed = {bytes, sizeof bytes - CHECKSUM_BYTES};
        store_u64(bytes + sealed.size, checksum(sealed, 0));
        for (uint64_t i = 0; i < SUPERBLOCK_COPIES; i++)
            expect_ok(device->ops->write(device, i * COPY_DISTANCE_BYTES, bytes, sizeof bytes));
        struct silt *db;
        if (crypt_try_open(medium, crypt_read_only(), &db) != 0) {
            refusals++;
            continue;
        }
        expect_ok(item_check(db, 0, (struct item_version){0}));
        expect(strcmp(store_stats(db).label, "label") == 0);
        expect_ok(silt_close(db));
    }
    expect_that(refusals, >, (envelope - genuine) / 2);
    medium_free(medium);
}

static int give_passphrase(void *context, struct silt_passphrase *passphrase) {
    (void)context;
    *passphrase = text_passphrase(CRYPT_PASSPHRASE);
    return 0;
}

TEST_EACH(a_store_without_an_envelope_is_refused, 4) {
    bool is_bucket = _i / 2, is_stripped = _i % 2;
    struct medium medium = small_store(is_bucket);
    struct storage_root root = stored_root(medium);
    root.envelope_size = 0;
    memset(root.key, 0, sizeof root.key); /* so that the manifest's seals still fit */
    if (is_stripped)
        forge_root(medium, &root);
    else
        medium_reformat(medium, (struct silt_format_options){0});
    struct buffer before = crypt_dump(medium);
    for (int i = 0; i < 4; i++) {
        struct silt_options options = crypt_options();
        options.read_only = i / 2;
        options.takeover = !options.read_only;
        if (i % 2) {
            options.passphrase = (struct silt_passphrase){0};
            options.ask_passphrase = give_passphrase;
            options.needs_encryption = true;
        }
        expect_equal(crypt_probe(medium, options), -EKEYREJECTED);
        expect(strstr(crypt_said.text, "not encrypted"));
    }
    struct buffer after = crypt_dump(medium);
    expect(slice_equal(buffer_slice(&before), buffer_slice(&after)));
    buffer_free(&before);
    buffer_free(&after);
    medium_free(medium);
}

static void set_cost(struct storage_root *root, size_t slot, struct silt_passphrase_cost cost) {
    uint8_t *bytes = root->envelope + FIRST_SLOT + slot * KEY_SLOT_BYTES + SLOT_COST;
    store_u32(bytes, cost.memory_kib);
    store_u32(bytes + sizeof cost.memory_kib, cost.passes);
}

TEST_EACH(a_cost_beyond_the_limits_is_refused_before_any_stretching, 2) {
    enum { MEMORY = SILT_PASSPHRASE_MEMORY_MAX_KIB, WORK = SILT_PASSPHRASE_WORK_MAX_KIB };
    static const struct silt_passphrase_cost beyond[] = {
        {MEMORY + 1, 1}, {MEMORY, WORK / MEMORY + 1}, {8, WORK / 8 + 1},       {7, 1}, {0, 1},
        {8, 0},          {1 << 16, 1 << 16},          {UINT32_MAX, UINT32_MAX}};
    struct medium medium = store_with_two_slots(_i);
    const struct storage_root genuine = stored_root(medium);
    is_memory_short = true;
    for (int i = 0; i < 2 * COUNT_OF(beyond); i++) {
        struct storage_root root = genuine;
        test_context("cost %d in slot %d", i / 2, i % 2);
        set_cost(&root, i % 2, beyond[i / 2]);
        expect_equal(open_with_root(medium, &root), -ERANGE);
        expect_equal(stretch_count, 0);
    }
    struct storage_root root = genuine;
    set_cost(&root, 0, (struct silt_passphrase_cost){MEMORY, WORK / MEMORY});
    expect_equal(open_with_root(medium, &root), -ENOMEM);
    expect_equal(stretch_count, 2);
    medium_free(medium);
}

TEST(a_remembered_key_serves_only_its_own_passphrase_and_slot) {
    struct medium medium = small_store(false), another = small_store(false);
    struct silt_options wrong = crypt_read_only();
    wrong.passphrase = text_passphrase("a slip");
    is_memory_short = true; /* so that stretching is counted */
    key_slot_remember(text_passphrase(CRYPT_PASSPHRASE));
    for (int i = 0; i < 2; i++)
        expect_ok(crypt_probe(medium, crypt_read_only()));
    expect_equal(stretch_count, 1);
    expect_equal(crypt_probe(medium, wrong), -EKEYREJECTED);
    expect_ok(crypt_probe(another, crypt_read_only()));
    key_slot_remember((struct silt_passphrase){0});
    expect_ok(crypt_probe(another, crypt_read_only()));
    expect_equal(stretch_count, 4);
    medium_free(medium);
    medium_free(another);
}
