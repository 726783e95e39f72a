/* Merging the newest tables of one range, or joining several. */
#ifndef SILT_MERGE_H
#define SILT_MERGE_H

#include "kv/engine/merge/maintainer.h"

enum { MERGE_VICTIMS_MAX = 32 };

struct merge {
    size_t range;

    /* Merging all of a range's tables yields SortedStores, and may split it. Merging fewer yields
     * one HashStore. */
    size_t table_count;

    /* So many of the following ranges are merged in too, whole, and become part of this one. It
     * takes all of this one's tables, and nothing is split. */
    size_t joined_count;

    /* Values that lie in these segments are moved to new ones. The segments have one dictionary,
     * and merge_run takes none that is shared. */
    size_t victim_count;
    uint64_t victims[MERGE_VICTIMS_MAX];

    struct dictionary *dictionary; /* to pack with, or null to go by the inputs */
    bool drops_damage;             /* as SILT_REPAIR_DROPPING describes */
};

/* Both need the edit lock. */
int merge_run(struct maintainer *maintainer, const struct merge *merge);

/* Several, with one commit for all. They must be of different ranges, from the last to the first.
 */
int merge_run_all(struct maintainer *maintainer, const struct merge *merges, size_t count);

#endif
