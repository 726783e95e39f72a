/* The steps that every change to the tree is made of. They keep a directory's counts and times in
 * step with its entries, in memory. The caller saves the directory once, at the end. */
#ifndef SILTFS_ENTRY_H
#define SILTFS_ENTRY_H

#include "meta/core/update.h"

/* Makes an inode that is to be attached to `directory`, with all that it inherits. */
int entry_new_inode(struct update *update, const struct inode *directory,
                    const struct meta_new *what, struct inode *inode);

/* -EEXIST if the name is taken. */
int entry_check_vacant(struct meta *meta, uint64_t parent, struct slice name);

/* Counts a further name, which the caller then attaches. */
int entry_count_link(struct update *update, struct inode *inode);

/* Gives an inode a name, and stores it. Its link count is the caller's concern. */
void entry_attach(struct update *update, struct inode *directory, struct slice name,
                  struct inode *inode);

/* Takes away the name that the inode was loaded by. */
void entry_detach(struct update *update, struct inode *directory, const struct inode *inode);

/* Counts a detached name as gone for good, and deletes the inode if that was its last. */
void entry_drop_link(struct update *update, struct inode *inode);

/* Whether rmdir, or else unlink, may remove it. */
int entry_check_removable(const struct inode *inode, bool as_directory);

#endif
