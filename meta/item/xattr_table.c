/* The table's encoding. */
#include "meta/item/xattr_table.h"

#include "meta/meta.h"

/* Values stay in the inode while they are this small, and its table is. */
enum { INLINE_VALUE_BYTES = 256, INLINE_TABLE_BYTES = 768 };

bool xattr_needs_item(size_t value_size, size_t table_size) {
    return value_size > INLINE_VALUE_BYTES ||
           (value_size && table_size + value_size > INLINE_TABLE_BYTES);
}

bool xattr_next(struct cursor *table, struct xattr *xattr) {
    if (table->left == 0)
        return false;
    xattr->name = cursor_string(table, META_NAME_MAX);
    uint64_t head = cursor_bounded(table, (uint64_t)META_XATTR_MAX << 1 | 1);
    xattr->size = head >> 1;
    xattr->is_external = head & 1;
    xattr->value = cursor_bytes(table, xattr->is_external ? 0 : xattr->size);
    return cursor_require(table,
                          xattr->name.size && !memchr(xattr->name.data, 0, xattr->name.size));
}

bool xattr_find(struct slice table, struct slice name, struct xattr *xattr) {
    for (struct cursor cursor = cursor_over(table); xattr_next(&cursor, xattr);) {
        if (slice_equal(xattr->name, name))
            return true;
    }
    return false;
}

bool xattr_table_is_valid(struct slice table) {
    struct cursor cursor = cursor_over(table);
    struct xattr xattr;
    while (xattr_next(&cursor, &xattr))
        continue;
    return !cursor.failed;
}

void xattr_encode(const struct xattr *xattr, struct buffer *table) {
    buffer_put_string(table, xattr->name);
    buffer_put_varint(table, xattr->size << 1 | xattr->is_external);
    if (!xattr->is_external)
        buffer_put_bytes(table, xattr->value.data, xattr->size);
}
