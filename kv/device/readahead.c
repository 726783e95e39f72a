/* A region is fetched once its misses have cost about what that does, so no pattern of reads gets
 * more than twice as slow. Regions share slots and evict each other. So reads that are spread over
 * much more than the slots cover, and that the page cache could not keep, never get that far. */
#include "kv/device/readahead.h"

enum { COUNT_BITS = 8, MISSES_PER_FETCH = 10 };

bool readahead_note_miss(struct readahead *readahead, uint64_t offset) {
    uint64_t region = offset / READAHEAD_REGION_BYTES;
    _Atomic uint64_t *slot = &readahead->slots[region % READAHEAD_SLOTS];
    uint64_t seen = atomic_load_explicit(slot, memory_order_relaxed);
    uint64_t misses = 1 + (seen >> COUNT_BITS == region ? seen % (1 << COUNT_BITS) : 0);
    atomic_store_explicit(slot, region << COUNT_BITS | misses % MISSES_PER_FETCH,
                          memory_order_relaxed);
    return misses == MISSES_PER_FETCH;
}
