/* The entropy-coded trie: maps each of a sorted set of hashes to its rank, in about 2.5 bits per
 * hash, without storing the hashes.
 *
 * Dense, it is built over every key. Sparse, it is built over one key per block, where each block
 * holds a whole subtrie: every key of a block then follows that key's path, and gets its rank. */
#ifndef SILT_ECT_H
#define SILT_ECT_H

#include "kv/base/codec.h"

struct ect_shape {
    /* The least mean size of a virtual bucket. A lookup decodes about half of one. */
    uint32_t bucket_keys;

    /* The low bits in which the keys of one block may differ; 0 for a dense trie. */
    uint32_t block_bits;
};

/* Appends the trie of `count` >= 1 ascending, distinct hashes, each below 2^63. */
void ect_build(struct buffer *out, const uint64_t *hashes, uint32_t count, struct ect_shape shape);

/* Returns the rank of a hash that is in the trie, and a nearby rank for any other. The result is
 * below `count` whatever the bytes are. `trie` may run on past the trie's end. */
uint32_t ect_rank(struct slice trie, uint32_t count, uint64_t hash);

/* The same in two steps. The first narrows the rank to a bucket, so that a caller can prefetch what
 * it keeps for those ranks while the second decodes. */
struct ect_bucket {
    uint32_t first_rank;
    uint32_t count;
    uint32_t height;
    struct slice bits;
    uint64_t position;
};

struct ect_bucket ect_find_bucket(struct slice trie, uint32_t count, uint64_t hash);
uint32_t ect_rank_in(const struct ect_bucket *bucket, uint64_t hash);

#endif
