/* A cluster does the work of a whole pile's filters in one read, as LSM-trie's BloomCluster does.
 * It ends a HashStore, and covers that table and every HashStore under it. Those cannot change
 * while it lives, because a merge always takes the newest tables of a range. */
#ifndef SILT_CLUSTER_H
#define SILT_CLUSTER_H

#include "kv/store/table/table.h"

/* A HashStore and those under it, newest first. The bits of a mask count down them. */
struct pile {
    struct table *const *tables;
    size_t count;
};

/* Reads the keys of `under`, and appends the cluster that will lie at `offset` in a table with
 * these `digests`. */
int cluster_build(const struct buffer *digests, struct pile under, const struct segment *segment,
                  uint64_t offset, struct buffer *out);

/* Sets the mask of the tables that may hold a position. Returns 1, 0 if the cluster is damaged,
 * or an error. */
int cluster_find(struct table *table, struct position position, uint64_t *mask);

/* Checks the cluster of the pile's first table against all of their keys. */
int cluster_verify(struct pile pile);

#endif
