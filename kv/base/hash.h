/* XXH3 in its two roles: checksums, and the keyed hash that orders names. */
#ifndef SILT_HASH_H
#define SILT_HASH_H

#include "kv/base/codec.h"

/* Two bits short of a word, so that a hash, and a few reserved values, fit in an off_t. */
enum { HASH_BITS = 62, HASH_KEY_BYTES = 16, HASH_SECRET_BYTES = 192, CHECKSUM_BYTES = 8 };

struct hasher {
    uint8_t secret[HASH_SECRET_BYTES];
    uint64_t mask;
};

/* Only the top `bits` of the HASH_BITS vary. */
void hasher_init(struct hasher *hasher, const uint8_t key[HASH_KEY_BYTES], uint32_t bits);
uint64_t hasher_hash(const struct hasher *hasher, struct slice name);

/* A UUID that stands for a key. It depends on only 64 bits' worth of that, so it does not give the
 * key away. A key of zeros gives the nil UUID. */
void hash_uuid(const uint8_t key[HASH_KEY_BYTES], uint8_t uuid[16]);

uint64_t checksum(struct slice bytes, uint64_t salt);

/* A sealed structure starts with the checksum of the rest of it. */
void checksum_seal(uint8_t *data, size_t size, uint64_t salt);
bool checksum_is_sealed(struct slice bytes, uint64_t salt);

/* Scrambles a word, one to one. */
static inline uint64_t hash_mix(uint64_t x) {
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9U;
    x = (x ^ x >> 27) * 0x94d049bb133111ebU;
    return x ^ x >> 31;
}

static inline uint64_t hash_pair(uint64_t a, uint64_t b) {
    return hash_mix(hash_mix(a) + b);
}

#endif
