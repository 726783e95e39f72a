/* Encoding the superblock, and choosing between its copies. */
#include "kv/image/superblock.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>

#include "kv/base/report.h"
#include "kv/image/space.h"

enum {
    MAGIC_BYTES = 8,
    SEALED_BYTES = SUPERBLOCK_BYTES - CHECKSUM_BYTES,
    STAMP_OFFSET = SUPERBLOCK_BYTES - SUPERBLOCK_TAIL_BYTES,
};

static const uint8_t magic[MAGIC_BYTES] = {'S', 'I', 'L', 'T', 'F', 'S', '\r', '\n'};

/* Incompatible features. */
enum { HAS_SORTED_FILTERS = 1, IS_ENCRYPTED = 2, HAS_SHARING = 4 };

/* Compatible features. */
enum { HAS_HORIZON = 1 };

struct copy {
    int error;
    bool sealed;
    uint32_t version;
    uint64_t unknown_features;
    struct superblock superblock;
};

void superblock_encode(const struct superblock *superblock, uint8_t bytes[SUPERBLOCK_BYTES]) {
    const struct storage_root *root = &superblock->root;
    memset(bytes, 0, SUPERBLOCK_BYTES);
    struct buffer out = {.data = bytes, .capacity = STAMP_OFFSET};
    buffer_put_bytes(&out, magic, MAGIC_BYTES);
    buffer_put_u32(&out, SILT_FORMAT_VERSION);
    buffer_put_u64(&out, (root->has_sorted_filters ? HAS_SORTED_FILTERS : 0U) |
                             (root->envelope_size ? IS_ENCRYPTED : 0U) |
                             (root->has_sharing ? HAS_SHARING : 0U));
    buffer_put_u64(&out, superblock->compatible_features |
                             (root->horizon != SILT_NO_HORIZON ? HAS_HORIZON : 0U));
    buffer_put_u64(&out, superblock->generation);
    buffer_put_u64(&out, superblock->capacity_bytes);
    buffer_put_u64(&out, root->witnessed_sequence);
    buffer_put_u64(&out, root->horizon);
    buffer_put_u8(&out, root->needs_check);
    buffer_put_bytes(&out, root->key, HASH_KEY_BYTES);
    buffer_put_u8(&out, root->hash_bits);
    buffer_put_u8(&out, root->compression);
    buffer_put_string(&out, slice_of_text(root->label));
    buffer_put_string(
        &out, (struct slice){superblock->manifest_address, superblock->manifest_address_size});
    if (root->envelope_size)
        buffer_put_string(&out, (struct slice){root->envelope, root->envelope_size});
    assert(out.data == bytes);
    store_u64(bytes + STAMP_OFFSET, superblock->stamp);
    store_u64(bytes + SEALED_BYTES, checksum((struct slice){bytes, SEALED_BYTES}, 0));
}

static bool decode_fields(struct cursor *cursor, bool is_encrypted, struct superblock *superblock) {
    struct storage_root *root = &superblock->root;
    uint64_t features = cursor_u64(cursor);
    superblock->compatible_features = features & ~(uint64_t)HAS_HORIZON;
    superblock->generation = cursor_u64(cursor);
    superblock->capacity_bytes = cursor_u64(cursor);
    root->witnessed_sequence = cursor_u64(cursor);
    uint64_t horizon = cursor_u64(cursor);
    root->horizon = features & HAS_HORIZON ? horizon : SILT_NO_HORIZON;
    root->needs_check = cursor_u8(cursor);
    struct slice key = cursor_bytes(cursor, HASH_KEY_BYTES);
    root->hash_bits = (uint8_t)cursor_bounded(cursor, HASH_BITS);
    root->compression = (uint8_t)cursor_bounded(cursor, SILT_COMPRESS_MAX);
    struct slice label = cursor_string(cursor, SILT_LABEL_MAX);
    struct slice address = cursor_string(cursor, superblock_address_limit(is_encrypted));
    if (is_encrypted)
        storage_root_take_envelope(root, cursor);
    memcpy(root->key, key.data, key.size);
    memcpy(root->label, label.data, label.size);
    memcpy(superblock->manifest_address, address.data, address.size);
    superblock->manifest_address_size = address.size;
    uint64_t capacity = superblock->capacity_bytes;
    return cursor_require(cursor, capacity >= SILT_CAPACITY_MIN && capacity <= CAPACITY_UNLIMITED &&
                                      capacity % PAGE_BYTES == 0 &&
                                      root->witnessed_sequence <= INT64_MAX);
}

static int read_copy(struct device *device, uint64_t offset, struct copy *copy) {
    uint8_t bytes[SUPERBLOCK_BYTES];
    if (device->ops->read(device, offset, bytes, sizeof bytes) != 0)
        return -EIO;
    struct slice body = {bytes, SEALED_BYTES};
    struct cursor cursor = cursor_over(body);
    if (!slice_equal(cursor_bytes(&cursor, MAGIC_BYTES), (struct slice){magic, MAGIC_BYTES}))
        return -EMEDIUMTYPE;
    copy->sealed = load_u64(bytes + SEALED_BYTES) == checksum(body, 0);
    copy->version = cursor_u32(&cursor);
    uint64_t features = cursor_u64(&cursor);
    copy->superblock.root.has_sorted_filters = features & HAS_SORTED_FILTERS;
    copy->superblock.root.has_sharing = features & HAS_SHARING;
    copy->unknown_features =
        features & ~(uint64_t)(HAS_SORTED_FILTERS | IS_ENCRYPTED | HAS_SHARING);
    if (copy->version > SILT_FORMAT_VERSION || (copy->sealed && copy->unknown_features))
        return -EPROTONOSUPPORT;
    copy->superblock.stamp = load_u64(bytes + STAMP_OFFSET);
    bool whole = copy->sealed && copy->version > 0 &&
                 decode_fields(&cursor, features & IS_ENCRYPTED, &copy->superblock);
    return whole ? 0 : -EBADMSG;
}

static int refuse_newer(const struct silt_reporter *reporter, const struct copy *copy) {
    if (copy->version > SILT_FORMAT_VERSION)
        return report(reporter, -EPROTONOSUPPORT,
                      "format version %" PRIu32 " is newer than this program's %d; upgrade siltfs",
                      copy->version, SILT_FORMAT_VERSION);
    return report(reporter, -EPROTONOSUPPORT,
                  "uses format features (%#" PRIx64 ") newer than this program; upgrade siltfs",
                  copy->unknown_features);
}

static int refuse_both(const struct silt_reporter *reporter, const struct copy found[2]) {
    if (found[0].error == -EMEDIUMTYPE && found[1].error == -EMEDIUMTYPE)
        return report(reporter, -EMEDIUMTYPE, "not a siltfs image; mkfs.siltfs makes one");
    if (found[0].error == -EIO || found[1].error == -EIO)
        return report(reporter, -EIO, "cannot read the superblock: the device reports an error");
    return report(reporter, -EBADMSG, "both superblocks are damaged; restore from a backup");
}

int superblock_read(struct device *device, const struct silt_reporter *reporter,
                    struct superblock *superblock, struct superblock_copies *copies) {
    struct copy found[SUPERBLOCK_COPIES] = {0};
    for (uint64_t i = 0; i < SUPERBLOCK_COPIES; i++)
        found[i].error = read_copy(device, i * COPY_DISTANCE_BYTES, &found[i]);

    /* An unsealed copy that claims to be newer is only damage, if the other is whole. */
    bool any_whole = found[0].error == 0 || found[1].error == 0;
    for (size_t i = 0; i < SUPERBLOCK_COPIES; i++) {
        if (found[i].error == -EPROTONOSUPPORT && (found[i].sealed || !any_whole))
            return refuse_newer(reporter, &found[i]);
    }
    if (!any_whole)
        return refuse_both(reporter, found);

    bool second_is_better =
        found[0].error ||
        (!found[1].error && found[1].superblock.generation > found[0].superblock.generation);
    *superblock = found[second_is_better].superblock;
    *copies = (struct superblock_copies){.weaker = !second_is_better,
                                         .damaged = found[!second_is_better].error != 0,
                                         .differ = found[0].superblock.generation !=
                                                   found[1].superblock.generation};
    if (copies->damaged)
        report_line(reporter, "superblock at offset %" PRIu32 " is damaged; using the other copy",
                    copies->weaker * COPY_DISTANCE_BYTES);
    return 0;
}
