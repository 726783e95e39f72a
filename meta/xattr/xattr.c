/* Extended attributes, and keeping ACLs and modes in step. */
#include "meta/xattr/xattr.h"

#include <errno.h>
#include <linux/xattr.h>
#include <sys/xattr.h>

#include "meta/item/xattr_table.h"
#include "meta/xattr/acl.h"

static bool has_prefix(struct slice name, const char *prefix) {
    return name.size >= strlen(prefix) && memcmp(name.data, prefix, strlen(prefix)) == 0;
}

static bool is_named(struct slice name, const char *text) {
    return slice_equal(name, slice_of_text(text));
}

static int check_name(struct slice name) {
    static const char *const namespaces[] = {"user.", "trusted.", "security."};
    if (name.size == 0 || name.size > META_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < sizeof namespaces / sizeof *namespaces; i++) {
        if (has_prefix(name, namespaces[i]))
            return is_named(name, namespaces[i]) ? -EINVAL : 0;
    }
    return is_named(name, ACL_ACCESS_NAME) || is_named(name, ACL_DEFAULT_NAME) ? 0 : -EOPNOTSUPP;
}

static int load(struct meta *meta, const struct inode *inode, struct slice name,
                struct buffer *value) {
    struct xattr xattr;
    if (!xattr_find(inode->xattrs, name, &xattr))
        return -ENODATA;
    if (!xattr.is_external) {
        buffer_put_bytes(value, xattr.value.data, xattr.size);
        return buffer_error(value);
    }
    struct key_space space;
    int error = item_load(meta, key_of_xattr(inode->ino, name, &space), value);
    if (error == -ENOENT || (!error && value->size != xattr.size))
        return item_damaged(meta, inode->ino, "extended attribute");
    return error;
}

/* Sets an attribute, or with a null `value` sees to it that there is none. */
static int store(struct update *update, struct inode *inode, struct slice name,
                 const struct slice *value) {
    struct key_space space;
    struct silt_key key = key_of_xattr(inode->ino, name, &space);
    struct buffer table = {0};
    struct xattr xattr;
    for (struct cursor cursor = cursor_over(inode->xattrs); xattr_next(&cursor, &xattr);) {
        if (!slice_equal(xattr.name, name))
            xattr_encode(&xattr, &table);
        else if (xattr.is_external)
            silt_batch_delete(update->batch, key);
    }
    if (value) {
        bool external = xattr_needs_item(value->size, table.size);
        xattr_encode(&(struct xattr){name, value->size, external, *value}, &table);
        if (external)
            silt_batch_put(update->batch, key, value->data, value->size);
    }
    buffer_free(&inode->new_xattrs);
    inode->new_xattrs = table;
    inode->xattrs = buffer_slice(&table);
    return table.size > XATTR_TABLE_MAX_BYTES ? -ENOSPC : buffer_error(&table);
}

static int load_acl(struct meta *meta, const struct inode *inode, const char *name,
                    struct buffer *acl) {
    int error = load(meta, inode, slice_of_text(name), acl);
    return error || acl_is_valid(buffer_slice(acl)) ? error : item_damaged(meta, inode->ino, "ACL");
}

static int store_access_acl(struct update *update, struct inode *inode, struct slice acl) {
    inode->mode = (inode->mode & ~(uint32_t)ACCESSPERMS) | acl_permissions(acl);
    return store(update, inode, slice_of_text(ACL_ACCESS_NAME), acl_is_minimal(acl) ? NULL : &acl);
}

int xattr_inherit_acl(struct update *update, const struct inode *directory, uint32_t umask,
                      struct inode *inode) {
    struct buffer acl = {0};
    int error = load_acl(update->meta, directory, ACL_DEFAULT_NAME, &acl);
    struct slice inherited = buffer_slice(&acl);
    if (!error && S_ISDIR(inode->mode))
        error = store(update, inode, slice_of_text(ACL_DEFAULT_NAME), &inherited);
    if (!error) {
        acl_set_permissions(&acl, acl_permissions(inherited) & inode->mode);
        error = store_access_acl(update, inode, inherited);
    }
    buffer_free(&acl);
    if (error != -ENODATA)
        return error;
    inode->mode &= ~(umask & ACCESSPERMS);
    return 0;
}

int xattr_chmod(struct update *update, struct inode *inode, uint32_t mode) {
    inode->mode = (inode->mode & S_IFMT) | (mode & ALLPERMS);
    struct buffer acl = {0};
    int error = load_acl(update->meta, inode, ACL_ACCESS_NAME, &acl);
    if (!error) {
        acl_set_permissions(&acl, mode);
        error = store_access_acl(update, inode, buffer_slice(&acl));
    }
    buffer_free(&acl);
    return error == -ENODATA ? 0 : error;
}

int xattr_drop_capabilities(struct update *update, struct inode *inode) {
    struct slice name = slice_of_text(XATTR_NAME_CAPS);
    struct xattr xattr;
    if (!xattr_find(inode->xattrs, name, &xattr))
        return 0;
    int error = store(update, inode, name, NULL);
    return error ? error : 1;
}

static int set(struct update *update, struct inode *inode, struct slice name,
               const struct slice *value, uint32_t flags) {
    struct xattr old;
    bool exists = xattr_find(inode->xattrs, name, &old), is_acl = has_prefix(name, "system.");
    if (exists && flags & XATTR_CREATE)
        return -EEXIST;
    if (!exists && flags & XATTR_REPLACE && !is_acl)
        return -ENODATA;
    if (!value || !is_acl)
        return store(update, inode, name, value);

    if (!acl_is_valid(*value))
        return -EINVAL;
    if (is_named(name, ACL_DEFAULT_NAME))
        return S_ISDIR(inode->mode) ? store(update, inode, name, value) : -EACCES;
    if (flags & META_XATTR_OUTSIDER)
        inode->mode &= ~(uint32_t)S_ISGID;
    return store_access_acl(update, inode, *value);
}

int xattr_check(struct slice name, struct slice value) {
    int error = value.size > META_XATTR_MAX ? -E2BIG : check_name(name);
    if (error)
        return error;
    return memchr(name.data, 0, name.size) || (has_prefix(name, "system.") && !acl_is_valid(value))
               ? -EINVAL
               : 0;
}

static int change(struct meta *meta, uint64_t ino, struct slice name, const struct slice *value,
                  uint32_t flags) {
    int error = check_name(name);
    if (error)
        return error;
    struct lock lock = {.inos = {ino}};
    struct inode inode;
    struct update update;
    error = inode_open(meta, &lock, &inode);
    update_begin(&update, meta);
    if (!error)
        error = set(&update, &inode, name, value, flags);
    inode.ctime = update.now;
    if (!error)
        update_save(&update, &inode);
    error = update_commit(&update, error, value ? SILT_WRITE_ADDS : SILT_WRITE_FREES);
    inode_close(meta, &lock, &inode);
    return error;
}

int meta_setxattr(struct meta *meta, uint64_t ino, const char *name, const void *value, size_t size,
                  uint32_t flags) {
    if (size > META_XATTR_MAX)
        return -E2BIG;
    return change(meta, ino, slice_of_text(name), &(struct slice){value, size}, flags);
}

int meta_removexattr(struct meta *meta, uint64_t ino, const char *name) {
    return change(meta, ino, slice_of_text(name), NULL, XATTR_REPLACE);
}

/* Frees `answer`. */
static int64_t hand_over(int error, struct buffer *answer, void *data, size_t capacity) {
    size_t size = answer->size;
    if (!error)
        error = capacity && size > capacity ? -ERANGE : buffer_error(answer);
    if (!error && capacity && size)
        memcpy(data, answer->data, size);
    buffer_free(answer);
    return error ? error : (int64_t)size;
}

int64_t meta_getxattr(struct meta *meta, uint64_t ino, const char *name, void *value,
                      size_t capacity) {
    int error = check_name(slice_of_text(name));
    if (error)
        return error;
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    struct buffer answer = {0};
    error = inode_open(meta, &lock, &inode);
    if (!error)
        error = load(meta, &inode, slice_of_text(name), &answer);
    inode_close(meta, &lock, &inode);
    return hand_over(error, &answer, value, capacity);
}

int64_t meta_listxattr(struct meta *meta, uint64_t ino, bool with_trusted, char *names,
                       size_t capacity) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    struct buffer answer = {0};
    struct xattr xattr;
    int error = inode_open(meta, &lock, &inode);
    for (struct cursor cursor = cursor_over(inode.xattrs); !error && xattr_next(&cursor, &xattr);) {
        if (with_trusted || !has_prefix(xattr.name, "trusted.")) {
            buffer_put_bytes(&answer, xattr.name.data, xattr.name.size);
            buffer_put_u8(&answer, 0);
        }
    }
    inode_close(meta, &lock, &inode);
    return hand_over(error, &answer, names, capacity);
}
