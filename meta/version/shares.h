/* Finding the changed items that need not be sent, because they share their value with an item of
 * the base, or with one that comes earlier in the stream. It sorts, so memory is bounded. */
#ifndef SILTFS_SHARES_H
#define SILTFS_SHARES_H

#include "kv/sort/sorter.h"
#include "meta/version/pair.h"
#include "meta/version/stream.h"

/* Start it zeroed. */
struct shares {
    struct sorter by_place;
    uint64_t count;
    struct slice next; /* empty if it is yet to be read */
};

/* `base` may be null. */
int shares_gather(struct shares *shares, struct meta *base, struct meta *snapshot);
void shares_destroy(struct shares *shares);

/* Returns 1, having set the kind and the source of a pair's change. Ask in the order of keys. */
int shares_find(struct shares *shares, const struct pair *pair, struct change *change);

#endif
