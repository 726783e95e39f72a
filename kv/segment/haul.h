/* Parts of segments that are to be copied to the cache directory. They are rounded to cells, so
 * that neighbours share a request, and none is fetched twice. */
#ifndef SILT_HAUL_H
#define SILT_HAUL_H

#include "kv/segment/segment.h"

/* Start it zeroed, but for the first. The segments must outlive it. */
struct haul {
    struct silt_warming *warming; /* whose counts it keeps */
    struct buffer sources;        /* by ascending id */
};

void haul_destroy(struct haul *haul);

/* -EDQUOT once there is more than there is room for. */
int haul_add(struct haul *haul, const struct segment *segment, struct byte_range range);

/* Fetches what has been added since the last time. */
int haul_fetch(struct haul *haul);

#endif
