/* Attributes, link targets and extended attributes. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "fs/ops/ops.h"
#include "meta/xattr/acl.h"

static void reply_attributes(fuse_req_t request, int error, const struct stat *attributes) {
    if (error)
        reply_status(request, error);
    else
        fuse_reply_attr(request, attributes, CACHE_SECONDS);
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file) {
    (void)file;
    struct spot spot;
    struct stat attributes;
    int error = enter(request, ino, &spot);
    reply_attributes(request, error ? error : spot_getattr(&spot, &attributes), &attributes);
    spot_leave(&spot);
}

static uint32_t fields_of(int to_set) {
    return (to_set & FUSE_SET_ATTR_MODE ? META_SET_MODE : 0U) |
           (to_set & FUSE_SET_ATTR_UID ? META_SET_UID : 0U) |
           (to_set & FUSE_SET_ATTR_GID ? META_SET_GID : 0U) |
           (to_set & FUSE_SET_ATTR_SIZE ? META_SET_SIZE : 0U) |
           (to_set & FUSE_SET_ATTR_ATIME ? META_SET_ATIME : 0U) |
           (to_set & FUSE_SET_ATTR_MTIME ? META_SET_MTIME : 0U);
}

/* A caller whose groups cannot be learned counts as outside. */
static bool is_outside_group(fuse_req_t request, fuse_ino_t ino) {
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct stat attributes;
    if (caller->uid == 0 || meta_getattr(meta_of(request), ino, &attributes) != 0 ||
        !(attributes.st_mode & S_ISGID) || attributes.st_gid == caller->gid)
        return false;
    gid_t *groups = malloc(NGROUPS_MAX * sizeof *groups);
    int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
    bool inside = false;
    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        inside |= groups[i] == attributes.st_gid;
    free(groups);
    return !inside;
}

/* A change by someone outside a file's group clears its setgid, but FUSE sees to that only if the
 * group may execute. What does come is a truncation, a chown, a request for nothing, or one that
 * clears setuid alone. Returns the fields to set besides. */
static uint32_t drop_setgid(fuse_req_t request, fuse_ino_t ino, uint32_t fields,
                            struct stat *wanted) {
    struct stat old;
    bool sets_times = fields & (META_SET_ATIME | META_SET_MTIME) && !(fields & META_SET_SIZE);
    if (sets_times || !is_outside_group(request, ino) ||
        meta_getattr(meta_of(request), ino, &old) != 0 || !S_ISREG(old.st_mode) ||
        old.st_mode & S_IXGRP)
        return 0;
    mode_t mode = fields & META_SET_MODE ? wanted->st_mode : old.st_mode;
    bool clears_setuid = old.st_mode & S_ISUID && (mode ^ old.st_mode) == S_ISUID;
    if (fields & META_SET_MODE && !clears_setuid)
        return 0;
    wanted->st_mode = mode & ~(mode_t)S_ISGID;
    return META_SET_MODE;
}

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *attributes, int to_set,
                       struct fuse_file_info *file) {
    (void)file;
    if (refuse_change(request, ino, NULL))
        return;
    if (to_set & FUSE_SET_ATTR_ATIME_NOW)
        attributes->st_atim.tv_nsec = UTIME_NOW;
    if (to_set & FUSE_SET_ATTR_MTIME_NOW)
        attributes->st_mtim.tv_nsec = UTIME_NOW;
    uint32_t fields = fields_of(to_set);
    fields |= drop_setgid(request, ino, fields, attributes);
    int error = meta_setattr(meta_of(request), ino, fields, attributes);
    reply_attributes(request, error, attributes);
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino) {
    char target[META_SYMLINK_MAX + 1];
    struct spot spot;
    int error = enter(request, ino, &spot);
    if (!error)
        error = meta_readlink(spot.meta, spot.ino, target);
    spot_leave(&spot);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_readlink(request, target);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags) {
    if (refuse_change(request, ino, NULL))
        return;
    if (strcmp(name, ACL_ACCESS_NAME) == 0 && is_outside_group(request, ino))
        flags |= META_XATTR_OUTSIDER;
    reply_status(request, meta_setxattr(meta_of(request), ino, name, value, size, (uint32_t)flags));
}

/* Frees `bytes`. With no capacity the caller asks only for the size. */
static void reply_sized(fuse_req_t request, int64_t size, char *bytes, size_t capacity) {
    if (size < 0)
        reply_status(request, size);
    else if (capacity == 0)
        fuse_reply_xattr(request, (size_t)size);
    else
        fuse_reply_buf(request, bytes, (size_t)size);
    free(bytes);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t capacity) {
    char *value = malloc(capacity + 1);
    struct spot spot;
    int64_t size = enter(request, ino, &spot);
    if (size == 0 && ino == NODE_SNAPSHOTS)
        size = -ENODATA;
    else if (size == 0)
        size = value ? meta_getxattr(spot.meta, spot.ino, name, value, capacity) : -ENOMEM;
    spot_leave(&spot);
    reply_sized(request, size, value, capacity);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity) {
    bool is_root = fuse_req_ctx(request)->uid == 0;
    char *names = malloc(capacity + 1);
    struct spot spot;
    int64_t size = enter(request, ino, &spot);
    if (size == 0 && ino != NODE_SNAPSHOTS)
        size = names ? meta_listxattr(spot.meta, spot.ino, is_root, names, capacity) : -ENOMEM;
    spot_leave(&spot);
    reply_sized(request, size, names, capacity);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name) {
    if (!refuse_change(request, ino, NULL))
        reply_status(request, meta_removexattr(meta_of(request), ino, name));
}

void ops_add_attributes(struct fuse_lowlevel_ops *ops) {
    ops->getattr = on_getattr;
    ops->setattr = on_setattr;
    ops->readlink = on_readlink;
    ops->setxattr = on_setxattr;
    ops->getxattr = on_getxattr;
    ops->listxattr = on_listxattr;
    ops->removexattr = on_removexattr;
}
