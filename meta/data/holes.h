/* Taking data out of a file. However much goes, one small batch declares the chunks dead, and later
 * batches delete them. If a crash comes between, the file's next change finishes the job. */
#ifndef SILTFS_HOLES_H
#define SILTFS_HOLES_H

#include "meta/core/update.h"

/* inode_open, for a regular file. */
int file_open(struct meta *meta, struct lock *lock, struct inode *inode);

/* The same, but it leaves the file with no dead chunks. */
int file_open_to_change(struct meta *meta, struct lock *lock, struct inode *inode);

/* Needs a file with no dead chunks. The caller saves it, commits, and then purges. */
int holes_resize(struct update *update, struct inode *inode, uint64_t size);

/* Deletes the dead chunks, in batches of its own. After a failure, do not save the inode. */
int holes_purge(struct meta *meta, struct inode *inode);

#endif
