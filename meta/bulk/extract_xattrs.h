/* Giving an inode all of a member's extended attributes at once. One at a time, each would rewrite
 * the whole table. */
#ifndef SILTFS_EXTRACT_XATTRS_H
#define SILTFS_EXTRACT_XATTRS_H

#include "meta/core/update.h"

/* Makes the attributes those of a member, and returns 1 if they were not. An ACL leaves the mode
 * alone. The caller saves the inode. */
int extract_xattrs(struct update *update, struct inode *inode, struct slice xattrs);

#endif
