/* What the rest of the file system needs of extended attributes. The caller saves the inode. */
#ifndef SILTFS_XATTR_H
#define SILTFS_XATTR_H

#include "meta/core/update.h"

/* Gives a new inode the directory's default ACL, or else applies the umask. */
int xattr_inherit_acl(struct update *update, const struct inode *directory, uint32_t umask,
                      struct inode *inode);

/* Sets the permission bits, and the ACL to match. */
int xattr_chmod(struct update *update, struct inode *inode, uint32_t mode);

/* Returns 1 if it had file capabilities. */
int xattr_drop_capabilities(struct update *update, struct inode *inode);

/* Whether an inode can have it. */
int xattr_check(struct slice name, struct slice value);

#endif
