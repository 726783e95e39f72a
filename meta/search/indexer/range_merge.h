/* Merging one range's postings into its block. It only reads the index in memory, and of its terms
 * only that range's, so that several ranges can be merged at once. */
#ifndef SILTFS_SEARCH_RANGE_MERGE_H
#define SILTFS_SEARCH_RANGE_MERGE_H

#include "meta/search/index/index.h"
#include "meta/search/search.h"

/* Set the first group, and zero the rest. */
struct range_merge {
    const struct index *index;
    const struct search_tuning *tuning;
    struct term_range *range;      /* with the record that is to be stored */
    const struct liveness *filter; /* or null */
    bool is_thorough;              /* the filter is also for the blocks of single terms */
    _Atomic uint64_t *next_id;

    /* What comes of it, and is the caller's to free. */
    int error;
    struct silt_batch *batch;
    struct buffer splits; /* pointers to the ranges that it has split off, in order */
    uint64_t own_batches; /* that it has written itself */
    bool is_empty;        /* no term is left */
};

void range_merge_run(struct range_merge *merge);

#endif
