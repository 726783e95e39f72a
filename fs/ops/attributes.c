/* Attributes, link targets and extended attributes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/ops/caller.h"
#include "fs/ops/ops.h"
#include "fs/ops/privileges.h"
#include "meta/xattr/acl.h"

/* Only libfuse enforces allow_root, and it never sees what the kernel answers from its caches. So
 * the kernel is made to ask about the root whenever a path leads through it. */
static void reply_attributes(fuse_req_t request, int error, struct stat *attributes) {
    struct mount *mount = mount_of(request);
    if (error) {
        reply_status(request, error);
        return;
    }
    read_gate_await_notice(&mount->gate, mount->loop, attributes->st_ino);
    dirty_pages_count_blocks(mount, attributes);
    shown_owner_apply(mount->shown_owner, attributes);
    bool is_gate = mount->refuses_strangers && attributes->st_ino == META_ROOT;
    fuse_reply_attr(request, attributes, is_gate ? 0 : cache_seconds(mount));
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file) {
    (void)file;
    struct node_handle handle;
    struct stat attributes;
    struct attempts attempts = {0};
    int error = acquire_node(request, ino, &handle);
    if (!error) {
        do
            error = node_getattr(&handle, &attributes);
        while (has_caught_up(request, error, &attempts));
    }
    reply_attributes(request, error, &attributes);
    node_release(&handle);
}

static uint32_t fields_of(int to_set) {
    return (to_set & FUSE_SET_ATTR_MODE ? META_SET_MODE : 0U) |
           (to_set & FUSE_SET_ATTR_UID ? META_SET_UID : 0U) |
           (to_set & FUSE_SET_ATTR_GID ? META_SET_GID : 0U) |
           (to_set & FUSE_SET_ATTR_SIZE ? META_SET_SIZE : 0U) |
           (to_set & FUSE_SET_ATTR_ATIME ? META_SET_ATIME : 0U) |
           (to_set & FUSE_SET_ATTR_MTIME ? META_SET_MTIME : 0U);
}

/* A change of owner that could not be seen is refused, as vfat does. */
static int check_owner(struct shown_owner shown, uint32_t fields, const struct stat *wanted) {
    return (shown.has_uid && fields & META_SET_UID && wanted->st_uid != shown.uid) ||
                   (shown.has_gid && fields & META_SET_GID && wanted->st_gid != shown.gid)
               ? -EPERM
               : 0;
}

/* Whoever is only shown as the owner must not take a file over, or make it run as the one who is
 * stored. */
static int keep_stored_owner(fuse_req_t request, fuse_ino_t ino, uint32_t *fields,
                             struct stat *wanted) {
    struct shown_owner shown = mount_of(request)->shown_owner;
    struct stat stored;
    if (!shown.has_uid && !shown.has_gid)
        return 0;
    *fields &= ~((shown.has_uid ? META_SET_UID : 0U) | (shown.has_gid ? META_SET_GID : 0U));
    int error = meta_getattr(meta_of(request), ino, &stored);
    if (error || S_ISDIR(stored.st_mode))
        return error;
    bool is_stranger = shown.has_uid && stored.st_uid != shown.uid;
    if (is_stranger)
        wanted->st_mode &= ~(mode_t)S_ISUID;
    if (is_stranger || (shown.has_gid && stored.st_gid != shown.gid))
        wanted->st_mode &= ~(mode_t)S_ISGID;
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
    int error = check_owner(mount_of(request)->shown_owner, fields, attributes);
    if (!error && fields & META_SET_SIZE)
        error = preload_admit_change(mount_of(request), ino);
    if (!error && fields & META_SET_SIZE && file)
        error = privileges_drop_capabilities(request, ino);
    if (!error)
        error = privileges_amend(request, ino, &fields, attributes);
    if (!error)
        error = keep_stored_owner(request, ino, &fields, attributes);
    if (!error)
        error = meta_setattr(meta_of(request), ino, fields, attributes);
    error = sync_if_asked(request, error, file);
    if (error)
        reply_changed(request, error, ino);
    else
        reply_attributes(request, 0, attributes);
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino) {
    char target[META_SYMLINK_MAX + 1];
    struct node_handle handle;
    struct attempts attempts = {0};
    int error = acquire_node(request, ino, &handle);
    if (!error) {
        do
            error = meta_readlink(handle.meta, handle.ino, target);
        while (has_caught_up(request, error, &attempts));
    }
    node_release(&handle);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_readlink(request, target);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags) {
    if (refuse_change(request, ino, NULL))
        return;
    int outsider = strcmp(name, ACL_ACCESS_NAME) == 0
                       ? privileges_is_outsider(request, ino, &(struct stat){0})
                       : 0;
    if (outsider < 0) {
        reply_status(request, outsider);
        return;
    }
    flags |= outsider ? META_XATTR_OUTSIDER : 0;
    int error;
    uint64_t refusals = 0;
    do
        error = meta_setxattr(meta_of(request), ino, name, value, size, (uint32_t)flags);
    while (is_worth_retrying(request, error, &refusals));
    reply_changed(request, sync_if_asked(request, error, NULL), ino);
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
    preload_note_xattr(mount_of(request), ino, name);
    char *value = malloc(capacity + 1);
    struct node_handle handle;
    struct attempts attempts = {0};
    int64_t size = acquire_node(request, ino, &handle);
    if (size == 0 && ino == NODE_SNAPSHOTS)
        size = -ENODATA;
    if (size == 0) {
        do
            size = value ? meta_getxattr(handle.meta, handle.ino, name, value, capacity) : -ENOMEM;
        while (has_caught_up(request, size, &attempts));
    }
    node_release(&handle);
    reply_sized(request, size, value, capacity);
}

/* Few files have trusted attributes, so the caller's rights are looked up only then. Root's are
 * not: overlayfs copies up as root, in a thread that may be a container's and have few rights. */
static int64_t list_names(fuse_req_t request, const struct node_handle *handle, char *names,
                          size_t capacity) {
    int64_t whole = meta_listxattr(handle->meta, handle->ino, true, NULL, 0);
    if (whole <= 0)
        return whole;
    bool with_trusted =
        meta_listxattr(handle->meta, handle->ino, false, NULL, 0) != whole &&
        (fuse_req_ctx(request)->uid == 0 || caller_is_capable(request, CAP_SYS_ADMIN));
    return meta_listxattr(handle->meta, handle->ino, with_trusted, names, capacity);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity) {
    char *names = malloc(capacity + 1);
    struct node_handle handle;
    struct attempts attempts = {0};
    int64_t size = acquire_node(request, ino, &handle);
    if (size == 0 && ino != NODE_SNAPSHOTS) {
        do
            size = names ? list_names(request, &handle, names, capacity) : -ENOMEM;
        while (has_caught_up(request, size, &attempts));
    }
    node_release(&handle);
    reply_sized(request, size, names, capacity);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name) {
    if (refuse_change(request, ino, NULL))
        return;
    int error = privileges_check_removal(request, ino, name);
    if (!error)
        error = meta_removexattr(meta_of(request), ino, name);
    reply_changed(request, sync_if_asked(request, error, NULL), ino);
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
