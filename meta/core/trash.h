/* A tree is removed by one rename into the trash, and programs may still be working in it. To them
 * each of its directories must be as a removed one is: empty, and closed to new names. This tells
 * which those are. It costs nothing while the trash is empty. */
#ifndef SILTFS_TRASH_H
#define SILTFS_TRASH_H

#include "meta/meta.h"

struct trash;

/* Nothing else may be using the file system. */
int trash_open(struct meta *meta);
void trash_close(struct meta *meta);

/* -ENOENT if the directory is in a removed tree. Needs some lock, so that no tree goes meanwhile.
 */
int trash_check(struct meta *meta, uint64_t directory);

/* Follows any change to which directories are in the trash. If some may have come, it needs the
 * lock on everything, and otherwise the trash's. */
void trash_review(struct meta *meta);

#endif
