/* The cache of items and of decompressed blocks, after MICA. Its size is fixed, any thread may use
 * it, and reading takes no lock.
 *
 * It never serves a stale value. A writer invalidates a key, with the clock's next number, before
 * the change can be seen, and ticks after. A reader offers what it has found together with the
 * number from before it looked, and is refused if the key may have changed since. */
#ifndef SILT_CACHE_H
#define SILT_CACHE_H

#include "kv/store/record.h"

struct cache;

enum { CACHED_VALUE_MAX_BYTES = 8 << 10 };

/* For what never changes. */
#define CACHE_FOR_EVER UINT64_MAX

struct cache *cache_new(uint64_t size_bytes);
void cache_free(struct cache *cache);

uint64_t cache_clock(const struct cache *cache);
void cache_tick(struct cache *cache);

/* A block's address is never reused, and no name has such a hash. */
static inline struct key cache_key_of_block(uint64_t segment, uint64_t offset) {
    return (struct key){{segment, offset | (uint64_t)1 << 63}, {0}};
}

/* On a hit, replaces the buffer's contents. A miss may spoil them. */
bool cache_get(struct cache *cache, const struct key *key, struct buffer *value);

enum { CACHE_MANY_MAX = 64 };

struct cache_request {
    const struct key *key;
    struct buffer *value;
    bool hit;
};

/* The same, for up to CACHE_MANY_MAX keys, whose waits for memory overlap. */
void cache_get_many(struct cache *cache, struct cache_request *requests, size_t count);

void cache_offer(struct cache *cache, const struct key *key, struct slice value, uint64_t sequence);

/* Returns whether the key was, probably, there. */
bool cache_invalidate(struct cache *cache, struct position position, uint64_t sequence);

/* The same, for every key. */
void cache_invalidate_all(struct cache *cache, uint64_t sequence);

/* Hints that the key is about to be used. */
void cache_prefetch(const struct cache *cache, struct position position);

#endif
