/* A fixed-size cache of plain blocks. A block's address is never reused, so nothing in it can go
 * stale. Any thread may use it. */
#ifndef SILT_BLOCK_CACHE_H
#define SILT_BLOCK_CACHE_H

#include "kv/base/codec.h"

struct block_cache;

struct block_address {
    uint64_t segment;
    uint64_t offset;
};

struct block_cache *block_cache_new(uint64_t size_bytes);
void block_cache_free(struct block_cache *cache);

/* On a hit, replaces the buffer's contents. */
bool block_cache_get(struct block_cache *cache, struct block_address address, struct buffer *plain);
void block_cache_put(struct block_cache *cache, struct block_address address, struct slice plain);
uint64_t block_cache_hits(struct block_cache *cache);

#endif
