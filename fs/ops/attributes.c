/* Attributes, link targets and extended attributes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/ops/caller.h"
#include "fs/ops/ops.h"
#include "meta/xattr/acl.h"

static void reply_attributes(fuse_req_t request, int error, struct stat *attributes) {
    if (error) {
        reply_status(request, error);
        return;
    }
    stores_count_blocks(mount_of(request), attributes);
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

/* Whether the file has setgid, and the caller could not have given it that. */
static bool is_outsider(fuse_req_t request, fuse_ino_t ino, struct stat *attributes) {
    return meta_getattr(meta_of(request), ino, attributes) == 0 && attributes->st_mode & S_ISGID &&
           !caller_may_keep_setgid(request, attributes->st_gid);
}

/* A request for nothing comes before a write, which clears setgid whoever makes it, and from
 * chown(-1, -1), which may do so only for the owner. If the two cannot be told apart, it goes by
 * whether anyone else may write the file. */
static bool may_drop_setgid(fuse_req_t request, uint32_t fields, const struct stat *old) {
    if (fields & (META_SET_SIZE | META_SET_MODE) || fuse_req_ctx(request)->uid == old->st_uid ||
        caller_is_capable(request, CAP_FOWNER))
        return true;
    if (fields || !S_ISREG(old->st_mode))
        return false;
    int in_chown = caller_is_in_chown(request);
    return in_chown < 0 ? old->st_mode & (S_IWGRP | S_IWOTH) : !in_chown;
}

/* A change by someone outside a file's group clears its setgid, but FUSE sees to that only if the
 * group may execute. What does come is a truncation, a chown, a request for nothing, or one that
 * clears setuid alone. */
static int drop_setgid(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted) {
    struct stat old;
    bool sets_times = *fields & (META_SET_ATIME | META_SET_MTIME) && !(*fields & META_SET_SIZE);
    if (sets_times || !is_outsider(request, ino, &old) || S_ISDIR(old.st_mode) ||
        old.st_mode & S_IXGRP)
        return 0;
    mode_t mode = *fields & META_SET_MODE ? wanted->st_mode : old.st_mode;
    bool clears_setuid = old.st_mode & S_ISUID && (mode ^ old.st_mode) == S_ISUID;
    if (*fields & META_SET_MODE && !clears_setuid)
        return 0;
    if (!may_drop_setgid(request, *fields, &old))
        return -EPERM;
    wanted->st_mode = mode & ~(mode_t)S_ISGID;
    *fields |= META_SET_MODE;
    return 0;
}

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *attributes, int to_set,
                       struct fuse_file_info *file) {
    if (refuse_change(request, ino, NULL))
        return;
    if (to_set & FUSE_SET_ATTR_ATIME_NOW)
        attributes->st_atim.tv_nsec = UTIME_NOW;
    if (to_set & FUSE_SET_ATTR_MTIME_NOW)
        attributes->st_mtim.tv_nsec = UTIME_NOW;
    uint32_t fields = fields_of(to_set);
    int error = drop_setgid(request, ino, &fields, attributes);
    if (!error)
        error = meta_setattr(meta_of(request), ino, fields, attributes);
    reply_attributes(request, sync_if_asked(request, error, file), attributes);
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
    if (strcmp(name, ACL_ACCESS_NAME) == 0 && is_outsider(request, ino, &(struct stat){0}))
        flags |= META_XATTR_OUTSIDER;
    int error;
    do
        error = meta_setxattr(meta_of(request), ino, name, value, size, (uint32_t)flags);
    while (is_worth_retrying(request, error));
    reply_status(request, sync_if_asked(request, error, NULL));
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

/* Few files have trusted attributes, so the caller's rights are looked up only then. */
static int64_t list_names(fuse_req_t request, const struct spot *spot, char *names,
                          size_t capacity) {
    int64_t whole = meta_listxattr(spot->meta, spot->ino, true, NULL, 0);
    if (whole <= 0)
        return whole;
    bool with_trusted = meta_listxattr(spot->meta, spot->ino, false, NULL, 0) != whole &&
                        caller_is_capable(request, CAP_SYS_ADMIN);
    return meta_listxattr(spot->meta, spot->ino, with_trusted, names, capacity);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity) {
    char *names = malloc(capacity + 1);
    struct spot spot;
    int64_t size = enter(request, ino, &spot);
    if (size == 0 && ino != NODE_SNAPSHOTS)
        size = names ? list_names(request, &spot, names, capacity) : -ENOMEM;
    spot_leave(&spot);
    reply_sized(request, size, names, capacity);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name) {
    if (!refuse_change(request, ino, NULL))
        reply_status(request,
                     sync_if_asked(request, meta_removexattr(meta_of(request), ino, name), NULL));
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
