/* The superblock of an encrypted image. Whatever it is made to say, an opening that succeeds finds
 * the store as it was written. */
#include "kv/crypt/primitives.h"
#include "kv/image/superblock.h"
#include "tests/fuzz/targets.h"
#include "tests/support/store.h"

enum { SEALED_BYTES = SUPERBLOCK_BYTES - CHECKSUM_BYTES, SEED_BYTES = 400 };

static const struct silt_passphrase passphrases[] = {{"first", 5}, {"second", 6}};
static const struct silt_passphrase_cost cheap = {8, 1};

int __real_key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                       struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]);

/* A cost within the limits may still take seconds. */
int __wrap_key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                       struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]) {
    uint64_t work_kib = (uint64_t)cost.memory_kib * cost.passes;
    expect(cost.memory_kib <= SILT_PASSPHRASE_MEMORY_MAX_KIB &&
           work_kib <= SILT_PASSPHRASE_WORK_MAX_KIB);
    return work_kib > 64 ? -ENOMEM : __real_key_stretch(passphrase, salt, cost, key);
}

/* While it is set, the keys are the same in every run, as those of a kept input must be. */
static uint64_t *fixed_entropy;

int __real_entropy_draw(const struct silt_reporter *reporter, void *data, size_t size);

int __wrap_entropy_draw(const struct silt_reporter *reporter, void *data, size_t size) {
    if (!fixed_entropy)
        return __real_entropy_draw(reporter, data, size);
    random_fill(fixed_entropy, data, size);
    return 0;
}

static struct sim_disk *base(void) {
    static struct sim_disk *disk;
    static uint64_t random;
    if (disk)
        return disk;
    fixed_entropy = &random;
    disk = store_format(
        8 * MIB, false,
        (struct silt_format_options){
            .label = "label", .seed = 1, .passphrase = passphrases[0], .passphrase_cost = cheap});
    struct silt_options options = store_tiny_options();
    options.passphrase = passphrases[0];
    struct silt *db = store_open(disk, options);
    expect_equal(silt_passphrase_add(db, passphrases[1], cheap), 1);
    expect_ok(silt_put(db, text_key(1, "in a table"), "1", 1));
    expect_ok(silt_flush(db));
    expect_ok(silt_put(db, text_key(1, "in the log"), "2", 1));
    expect_ok(silt_close(db));
    fixed_entropy = NULL;
    return disk;
}

static void expect_as_written(struct silt *db) {
    struct silt_passphrase_info infos[SILT_PASSPHRASES_MAX];
    struct silt_value value = {0};
    expect_equal(silt_passphrase_list(db, infos), 2);
    expect(strcmp(store_stats(db).label, "label") == 0);
    expect(silt_get(db, text_key(1, "in a table"), &value) == 0 && value.data[0] == '1');
    expect(silt_get(db, text_key(1, "in the log"), &value) == 0 && value.data[0] == '2');
    free(value.data);
}

void fuzz_envelope(struct slice input) {
    struct sim_disk *disk = sim_disk_copy(base());
    struct device *device = sim_disk_device(disk);
    uint8_t bytes[SUPERBLOCK_BYTES] = {0};
    if (input.size)
        memcpy(bytes, input.data, min_u64(input.size, SEALED_BYTES));
    store_u64(bytes + SEALED_BYTES, checksum((struct slice){bytes, SEALED_BYTES}, 0));
    for (uint64_t i = 0; i < SUPERBLOCK_COPIES; i++)
        expect_ok(device->ops->write(device, i * COPY_DISTANCE_BYTES, bytes, sizeof bytes));
    struct silt_options options = store_tiny_options();
    struct silt *db;
    options.read_only = true;
    options.passphrase = passphrases[1];
    if (silt_open_device(device, &options, &db) == 0) {
        expect_as_written(db);
        expect_ok(silt_close(db));
    }
    sim_disk_free(disk);
}

void fuzz_envelope_seeds(void (*visit)(struct slice input, void *context), void *context) {
    struct device *device = sim_disk_device(base());
    uint8_t bytes[SUPERBLOCK_BYTES - SUPERBLOCK_TAIL_BYTES];
    expect_ok(device->ops->read(device, 0, bytes, sizeof bytes));
    expect(slice_is_zero((struct slice){bytes + SEED_BYTES, sizeof bytes - SEED_BYTES}));
    visit((struct slice){bytes, SEED_BYTES}, context);
}
