/* A change by someone outside a file's group clears its setgid, but FUSE sees to that only if the
 * group may execute. Otherwise what comes is a truncation, a chown, a SETATTR that clears setuid
 * alone, or an empty one.
 *
 * The empty one comes before a write, which clears setgid whoever makes it, and also from
 * chown(-1, -1), which may do so only for the owner. So a stranger's clears nothing, and the write
 * does that when it arrives. */
#include "fs/ops/privileges.h"

#include "fs/ops/caller.h"

int privileges_is_outsider(fuse_req_t request, fuse_ino_t ino, struct stat *attributes) {
    int error = meta_getattr(meta_of(request), ino, attributes);
    if (error)
        return error;
    return attributes->st_mode & S_ISGID && !caller_may_keep_setgid(request, attributes->st_gid);
}

static bool acts_as_owner(fuse_req_t request, const struct stat *attributes) {
    return fuse_req_ctx(request)->uid == attributes->st_uid ||
           caller_is_capable(request, CAP_FOWNER);
}

/* If the caller's system call cannot be seen, it goes by whether a stranger could be writing. */
static bool announces_write(fuse_req_t request, uint32_t fields, const struct stat *attributes) {
    if (fields || !S_ISREG(attributes->st_mode))
        return false;
    int in_chown = caller_is_in_chown(request);
    return in_chown < 0 ? attributes->st_mode & (S_IWGRP | S_IWOTH) : !in_chown;
}

int privileges_amend(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted) {
    struct stat old;
    bool sets_times = *fields & (META_SET_ATIME | META_SET_MTIME) && !(*fields & META_SET_SIZE);
    int outsider = sets_times ? 0 : privileges_is_outsider(request, ino, &old);
    if (outsider <= 0 || S_ISDIR(old.st_mode) || old.st_mode & S_IXGRP)
        return outsider < 0 ? outsider : 0;
    mode_t mode = *fields & META_SET_MODE ? wanted->st_mode : old.st_mode;
    bool clears_setuid = old.st_mode & S_ISUID && (mode ^ old.st_mode) == S_ISUID;
    if (*fields & META_SET_MODE && !clears_setuid)
        return 0;
    if (!(*fields & (META_SET_SIZE | META_SET_MODE)) && !acts_as_owner(request, &old))
        return announces_write(request, *fields, &old) ? 0 : -EPERM;
    wanted->st_mode = mode & ~(mode_t)S_ISGID;
    *fields |= META_SET_MODE;
    return 0;
}

/* The kernel holds the inode's lock, so no chmod can come between. */
int privileges_drop_setgid(fuse_req_t request, fuse_ino_t ino) {
    struct stat attributes;
    int outsider = privileges_is_outsider(request, ino, &attributes);
    if (outsider <= 0)
        return outsider;
    attributes.st_mode &= ~(mode_t)S_ISGID;
    int error = meta_setattr(meta_of(request), ino, META_SET_MODE, &attributes);
    notifier_invalidate(&mount_of(request)->notifier, ino, NOTIFY_ATTRIBUTES_ONLY, 0);
    return error;
}
