/* POSIX ACLs, in the form that Linux gives them as extended attributes. */
#ifndef SILTFS_ACL_H
#define SILTFS_ACL_H

#include "kv/base/codec.h"

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

/* The rest need a valid ACL. */
bool acl_is_valid(struct slice acl);

/* Whether permission bits alone say as much. */
bool acl_is_minimal(struct slice acl);

/* The nine bits that stand for the owner, the group class and others. */
uint32_t acl_permissions(struct slice acl);
void acl_set_permissions(struct buffer *acl, uint32_t permissions);

#endif
