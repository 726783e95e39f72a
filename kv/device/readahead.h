/* Noticing the regions of a device where so many scattered reads have had to wait that fetching all
 * of the region is cheaper than going on. Start it zeroed. Any thread may use it. */
#ifndef SILT_READAHEAD_H
#define SILT_READAHEAD_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { READAHEAD_REGION_BYTES = 1 << 20, READAHEAD_SLOTS = 4096 };

struct readahead {
    _Atomic uint64_t slots[READAHEAD_SLOTS]; /* a region's number, its first miss and its count */
};

/* Counts a read that had to wait. Returns true if its region is now worth fetching, provided that
 * the host still has the bytes at `earliest`, where the first of the counted reads was. */
bool readahead_note_miss(struct readahead *readahead, uint64_t offset, uint64_t *earliest);

#endif
