/* Checking that a change gives no inode number a second home. A home is the one item that holds an
 * inode: its entry, or an item of its own. Memory is a few bits for each inode that changed. */
#ifndef SILTFS_HOMES_H
#define SILTFS_HOMES_H

#include "meta/base/number_map.h"
#include "meta/version/pair.h"

/* Start it zeroed. */
struct homes {
    struct number_map left, taken; /* bitmaps of inodes */
};

/* Hears of each changed item. Both give -EUCLEAN for a number that is used twice. */
int homes_note(struct homes *homes, const struct pair *pair);
int homes_check(struct homes *homes, struct meta *older, struct meta *newer);

void homes_destroy(struct homes *homes);

#endif
