/* The only file that calls xxhash. */
#include "kv/base/hash.h"

#include <xxhash.h>
#ifdef XXHASH_DISPATCHES
#include <xxh_x86dispatch.h> /* picks the widest vectors that the processor has */
#endif

#include "kv/base/bits.h"

void hasher_init(struct hasher *hasher, const uint8_t key[HASH_KEY_BYTES], uint32_t bits) {
    for (size_t offset = 0; offset < HASH_SECRET_BYTES; offset += 8)
        store_u64(hasher->secret + offset, XXH3_64bits_withSeed(key, HASH_KEY_BYTES, offset));
    hasher->mask = bits_mask(bits) << (HASH_BITS - bits);
}

uint64_t hasher_hash(const struct hasher *hasher, struct slice name) {
    return XXH3_64bits_withSecret(name.data, name.size, hasher->secret, HASH_SECRET_BYTES) &
           hasher->mask;
}

/* Its version is 8, which RFC 9562 leaves to any use. */
void hash_uuid(const uint8_t key[HASH_KEY_BYTES], uint8_t uuid[16]) {
    if (slice_is_zero((struct slice){key, HASH_KEY_BYTES})) {
        memset(uuid, 0, 16);
        return;
    }
    uint64_t digest = XXH3_64bits_withSeed(key, HASH_KEY_BYTES, HASH_SECRET_BYTES);
    store_u64(uuid, digest);
    store_u64(uuid + 8, hash_mix(digest));
    uuid[6] = 0x80 | (uuid[6] & 0x0f);
    uuid[8] = 0x80 | (uuid[8] & 0x3f);
}

uint64_t checksum(struct slice bytes, uint64_t salt) {
    uint8_t pair[16];
    store_u64(pair, XXH3_64bits(bytes.data, bytes.size));
    store_u64(pair + 8, salt);
    return XXH3_64bits(pair, sizeof pair);
}

void checksum_seal(uint8_t *data, size_t size, uint64_t salt) {
    store_u64(data, checksum((struct slice){data + CHECKSUM_BYTES, size - CHECKSUM_BYTES}, salt));
}

bool checksum_is_sealed(struct slice bytes, uint64_t salt) {
    struct cursor cursor = cursor_over(bytes);
    uint64_t stored = cursor_u64(&cursor);
    return !cursor.failed && stored == checksum(cursor_bytes(&cursor, cursor.left), salt);
}
