/* A region is fetched once its misses have cost about what that does, so no pattern of reads gets
 * more than twice as slow. Regions share slots and evict each other. So reads that are spread over
 * much more than the slots cover, and that the page cache could not keep, never get that far. */
#include "kv/device/readahead.h"

enum { MISSES_PER_FETCH = 10 };

/* A slot is the offset of a region's first miss, with the count in place of its lowest bits. */
enum { COUNT_MASK = 15 };

bool readahead_note_miss(struct readahead *readahead, uint64_t offset, uint64_t *earliest) {
    uint64_t region = offset / READAHEAD_REGION_BYTES;
    _Atomic uint64_t *slot = &readahead->slots[region % READAHEAD_SLOTS];
    uint64_t seen = atomic_load_explicit(slot, memory_order_relaxed);
    uint64_t before = seen / READAHEAD_REGION_BYTES == region ? seen & COUNT_MASK : 0;
    *earliest = (before ? seen : offset) & ~(uint64_t)COUNT_MASK;
    atomic_store_explicit(slot, *earliest | (before + 1) % MISSES_PER_FETCH, memory_order_relaxed);
    return before + 1 == MISSES_PER_FETCH;
}
