/* Building a clone. It grows in the trash, where nobody else changes it, so it takes no locks. Each
 * batch leaves it a sound tree, with the counts that it has so far. So a crash, a snapshot or a
 * stream can meet it at any point, and the sweeper can take it apart. */
#ifndef SILTFS_CLONER_H
#define SILTFS_CLONER_H

#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/core/update.h"

/* Set the first five fields, and zero the rest. */
struct cloner {
    struct meta *live;
    struct meta *from; /* a snapshot */
    const struct clone_request *request;
    struct clone_counts *counts;
    uint64_t total_files;

    struct update update;
    size_t batch_bytes;
    struct inode *directory, *inode; /* the copies in hand, which each batch stores; or null */

    struct buffer pending;    /* directories that are yet to be filled */
    struct number_map copies; /* of the inodes that have several names */
    struct number_map names;  /* that each of those copies has so far */
};

/* The bare copy of an inode: no entries, chunks or extended attributes, and one name. */
struct inode cloner_bare_copy(const struct inode *source, uint64_t ino);

/* Gives a bare copy, which is stored already, all that its source has at and below it. */
int cloner_run(struct cloner *cloner, const struct inode *source, struct inode *copy);

#endif
