/* Merging the newest tables of one range. */
#ifndef SILT_MERGE_H
#define SILT_MERGE_H

#include "kv/engine/merge/maintainer.h"

enum { MERGE_VICTIMS_MAX = 32 };

struct merge {
    size_t range;

    /* Merging all of a range's tables yields SortedStores, and may split it. Merging fewer yields
     * one HashStore. */
    size_t table_count;

    /* Values that lie in these segments are moved to new ones. */
    size_t victim_count;
    uint64_t victims[MERGE_VICTIMS_MAX];

    bool drops_damage; /* as SILT_REPAIR_DROPPING describes */
};

/* Both need the edit lock. */
int merge_run(struct maintainer *maintainer, const struct merge *merge);

/* Several, with one commit for all. They must be of different ranges, from the last to the first.
 */
int merge_run_all(struct maintainer *maintainer, const struct merge *merges, size_t count);

#endif
