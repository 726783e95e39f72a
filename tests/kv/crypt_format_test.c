/* Known answers, which pin how each kind of message is encrypted. The expected bytes agree with
 * Python's AES-GCM and argon2-cffi, and with an HChaCha20 that is not libsodium's. */
#include "kv/base/entropy.h"
#include "kv/engine/engine.h"
#include "kv/store/log/log_format.h"
#include "kv/store/table/block.h"
#include "tests/kv/crypt_rig.h"

#define SLOT_HEX                                                                                   \
    "00f15365000000001000000002000000303132333435363738393a3b3c3d3e3f"                             \
    "867955c50676ca9ce80d52c2c88c80d358268e82d202a2b6e194d1a4fdd063ce"                             \
    "82f26b9c0ac5159ae7eae892b5429d3b"

static bool is_entropy_fixed;
static uint8_t next_byte;

int __real_entropy_draw(const struct silt_reporter *reporter, void *data, size_t size);

int __wrap_entropy_draw(const struct silt_reporter *reporter, void *data, size_t size) {
    if (!is_entropy_fixed)
        return __real_entropy_draw(reporter, data, size);
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)data)[i] = next_byte++;
    return 0;
}

/* The master key is the bytes 0 to 31, the first id 32 to 47, and a slot's salt 48 to 63. */
static struct cipher *fixed_cipher(void) {
    struct cipher *cipher;
    is_entropy_fixed = true;
    expect_ok(cipher_new(&(struct silt_reporter){0}, &cipher));
    return cipher;
}

static struct key_slot fixed_slot(struct cipher *cipher) {
    struct key_slot slot;
    expect_ok(key_slot_make(cipher, text_passphrase(CRYPT_PASSPHRASE),
                            (struct silt_passphrase_cost){16, 2}, &(struct silt_reporter){0},
                            &slot));
    slot.seconds = 1700000000;
    return slot;
}

static void expect_hex(struct slice bytes, const char *expected) {
    char found[2 * ROOT_ENVELOPE_MAX_BYTES + 1] = "";
    expect_that(bytes.size, <=, ROOT_ENVELOPE_MAX_BYTES);
    for (size_t i = 0; i < bytes.size; i++)
        snprintf(found + 2 * i, 3, "%02x", bytes.data[i]);
    if (strcmp(found, expected) != 0)
        fail_test("expected %s, got %s", expected, found);
}

static void expect_encoded(struct buffer *bytes, const char *expected) {
    expect_hex(buffer_slice(bytes), expected);
    buffer_free(bytes);
}

TEST(a_key_slot_has_known_bytes) {
    struct cipher *cipher = fixed_cipher();
    struct key_slot slot = fixed_slot(cipher);
    struct buffer bytes = {0};
    key_slot_encode(&slot, &bytes);
    expect_encoded(&bytes, SLOT_HEX);
    cipher_free(cipher);
}

static int check_manifest(struct storage *storage, const struct silt_format_options *options,
                          const struct storage_root *root, struct slice manifest) {
    (void)storage, (void)options, (void)root;
    expect_hex(manifest, "75d1f8406c8df4411820");
    return 0;
}

TEST(a_manifest_has_known_bytes) {
    struct silt_format_options options = crypt_format_options();
    struct keyring *keyring;
    struct buffer manifest = {0};
    is_entropy_fixed = true;
    expect_ok(keyring_create(&options, &keyring));
    buffer_put_bytes(&manifest, "a manifest", 10);
    struct storage storage = {.ops = &(struct storage_ops){.format = check_manifest}};
    expect_ok(keyring_format(keyring, &storage, &options, (struct storage_root){0}, &manifest));
    buffer_free(&manifest);
    keyring_free(keyring);
}

TEST(an_envelope_has_known_bytes) {
    struct cipher *cipher = fixed_cipher();
    struct envelope envelope = {.slots[2] = fixed_slot(cipher)};
    memset(envelope.manifest_voucher, 'v', VOUCHER_BYTES);
    struct storage_root root = {.hash_bits = 62,
                                .compression = 3,
                                .label = "label",
                                .witnessed_sequence = 1000,
                                .horizon = 900,
                                .needs_check = true};
    memset(root.key, 'k', sizeof root.key);
    envelope_seal(&envelope, cipher, &root);
    expect(slice_is_zero((struct slice){root.key, sizeof root.key}));
    expect_hex((struct slice){root.envelope, root.envelope_size},
               "04" SLOT_HEX "202122232425262728292a2b2c2d2e2f5239b4fa9f430481a2e992db7947ff50"
               "565a33ef8d3bb7e047fd289f3a00d388ab21596d84ef35d2a830e3ed77cef82f"
               "d33cb2f372bc61c337ec042f0f0e2cfc");
    cipher_free(cipher);
}

TEST(what_a_segment_holds_has_known_bytes) {
    struct sim_disk *disk = store_format(8 * MIB, true, (struct silt_format_options){0});
    struct silt *db = store_open(disk, store_tiny_options());
    struct segment_env env = {.storage = db->storage, .cipher = fixed_cipher()};
    is_entropy_fixed = false;
    struct segment *segment = segment_new(&env);
    expect(segment);
    struct buffer bytes = {0}, lines = {0}, encoded = {0};

    block_pack(slice_of_text("the records of a block"), false, NULL, segment, 0x1234, &bytes);
    expect_encoded(&bytes, "ba90cbd2c3cccea626ac36c67e5ab1272e000000160000001e44d1a24f39ae39"
                           "e48fa292097661627f7a4610a7dd");

    struct frame frame = {.record = {.key = {{.group = 7}, slice_of_text("name")},
                                     .sequence = 300,
                                     .value = slice_of_text("value")},
                          .ends_batch = true};
    frame_encode(&frame, segment, &bytes);
    frame_seal(bytes.data, bytes.size, segment, 4096);
    expect_encoded(&bytes, "4b8e9b1f4c220efdf3c89ace0b8c4db445000000d0da36b26e86e39681e4d161"
                           "82a2");

    witness_line_encode(&frame, &lines);
    witness_encode(buffer_slice(&lines), 4096, segment, 50, &bytes);
    expect_encoded(&bytes, "212122232425262728292a2b2c2d2e2f7e8365c80dcc20d9ba7b6c06bb893306"
                           "3000000000100000985b4e4a89dca362");

    struct value_pointer pointer = value_pack(&env, slice_of_text("a large value"), &bytes);
    expect_encoded(&bytes, "aee395dcfe5107261612d44ae5");
    pointer.segment = 9;
    value_pointer_encode(&pointer, &encoded);
    expect_encoded(&encoded, "09000d0d222122232425262728292a2b2c2d2e2f4c3a05572d332f4622a360bd"
                             "e78646b1");

    buffer_free(&lines);
    segment_release(segment);
    cipher_free(env.cipher);
    expect_ok(silt_close(db));
    sim_disk_free(disk);
}
