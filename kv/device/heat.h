#ifndef KV_DEVICE_HEAT_H
#define KV_DEVICE_HEAT_H
/* Noticing the regions of a device where so many scattered reads have had to wait that fetching all
 * of the region is cheaper than going on. Start it zeroed. Any thread may use it. */

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { HEAT_REGION_BYTES = 1 << 20, HEAT_SLOTS = 4096 };

struct heat {
    _Atomic uint64_t slots[HEAT_SLOTS]; /* a region's number, over its count of misses */
};

/* Counts a read that had to wait. Returns true if its region is now worth fetching. */
bool heat_note_miss(struct heat *heat, uint64_t offset);

#endif
