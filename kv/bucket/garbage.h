/* Deleting objects: commits that a root has replaced, packs that have been dead for the grace
 * period, and whatever a crash or a slow request has left. Only the shipper calls these. */
#ifndef SILT_BUCKET_GARBAGE_H
#define SILT_BUCKET_GARBAGE_H

#include "kv/bucket/bucket_private.h"

/* A sweep lists the objects, a page at a time, to find those that nothing knows of. */
enum sweep_phase { SWEEP_COMMITS, SWEEP_PACKS, SWEEP_DONE };

/* Start it zeroed, but for the first. It then begins with a sweep. */
struct collector {
    uint64_t next_commit; /* those before it have been dealt with, but for the sweep */
    uint64_t judged_ms;   /* when a root that has not landed judged the packs; or 0 */
    enum sweep_phase phase;
    struct object_listing listing;
};

void collector_destroy(struct collector *collector);

/* Needs the lock. Notes which packs the root that the shipper holds goes without. */
void collector_judge(struct collector *collector, struct bucket *bucket);

/* That root has landed. Readers have had the old one until now, so the grace starts here. */
void collector_confirm(struct collector *collector, struct bucket *bucket);

void collector_sweep_again(struct collector *collector);

/* Advances the hint, does a little, and returns 1 if there was anything to do. Unless it
 * `is_thorough`, the commits of the last root but one stay, for readers who are in the midst of
 * loading them. */
int collector_step(struct collector *collector, struct bucket *bucket, bool is_thorough);

#endif
