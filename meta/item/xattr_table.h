/* The table of extended attributes inside an inode: every name, and the values that are small. */
#ifndef SILTFS_XATTR_TABLE_H
#define SILTFS_XATTR_TABLE_H

#include "kv/base/codec.h"

/* So that the list of names always fits what listxattr(2) can return. */
enum { XATTR_TABLE_MAX_BYTES = 64 << 10 };

struct xattr {
    struct slice name;
    size_t size;
    bool is_external;   /* the value is an item of its own */
    struct slice value; /* otherwise */
};

/* Whether a value that is added to a table of this size should be an item of its own. */
bool xattr_needs_item(size_t value_size, size_t table_size);

/* Returns false at the end, or if the cursor has failed. */
bool xattr_next(struct cursor *table, struct xattr *xattr);
bool xattr_find(struct slice table, struct slice name, struct xattr *xattr);
bool xattr_table_is_valid(struct slice table);
void xattr_encode(const struct xattr *xattr, struct buffer *table);

#endif
