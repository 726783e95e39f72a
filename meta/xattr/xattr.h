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

/* Whether xattr_set can take it. */
int xattr_check(struct slice name, struct slice value);

/* Sets an attribute as an archive has it: an ACL leaves the mode alone. */
int xattr_set(struct update *update, struct inode *inode, struct slice name, struct slice value);

/* Makes the attributes those of a member. Returns 1 if they were not. */
int xattr_replace_all(struct update *update, struct inode *inode, struct slice wanted);

#endif
