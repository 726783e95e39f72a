/* POSIX ACLs, between libarchive's form and the extended attributes that Linux keeps them in. */
#ifndef SILTFS_ARCHIVE_ACL_H
#define SILTFS_ARCHIVE_ACL_H

#include <archive.h>
#include <archive_entry.h>

#include "meta/item/member.h"

/* Appends an entry's ACLs to a member's xattrs, and puts any mask in its mode. Returns false if one
 * names a user or group that this machine does not know. */
bool acl_from_archive(struct archive_entry *entry, struct buffer *xattrs, uint32_t *mode);

/* Returns false if the attribute is not an ACL. */
bool acl_to_archive(struct slice name, struct slice value, struct archive_entry *entry);

#endif
