/* There are two ways to share the work with the kernel.
 *
 * With HANDLE_KILLPRIV_V2 it is all ours, which saves a GETATTR before each chown and a GETXATTR
 * before most writes. But the kernel no longer says all that it wants. An empty SETATTR may be a
 * chown(-1, -1) or announce a write, and overlayfs's copy of an owner looks like a chown. So this
 * way is only for a daemon that can see its callers' system calls.
 *
 * Without it, a change by someone outside a file's group clears its setgid, but FUSE sees to that
 * only if the group may execute. Otherwise what comes is a truncation, a chown, a SETATTR that
 * clears setuid alone, or an empty one.
 *
 * The empty one comes before a write, which clears setgid whoever makes it, and also from
 * chown(-1, -1), which may do so only for the owner. So a stranger's clears nothing, and the write
 * does that when it arrives. */
#include "fs/ops/privileges.h"

#include <linux/xattr.h>

#include "fs/kernel/wire.h"
#include "fs/ops/caller.h"

/* Rights go by the owner that the kernel knows. */
static int get_shown(fuse_req_t request, fuse_ino_t ino, struct stat *attributes) {
    int error = meta_getattr(meta_of(request), ino, attributes);
    if (!error)
        shown_owner_apply(mount_of(request)->shown_owner, attributes);
    return error;
}

int privileges_is_outsider(fuse_req_t request, fuse_ino_t ino, struct stat *attributes) {
    int error = get_shown(request, ino, attributes);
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

static int amend_setgid(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted) {
    struct stat old;
    int outsider = privileges_is_outsider(request, ino, &old);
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

/* The bits that a chown clears, and so does a change of data without CAP_FSETID. */
static mode_t bits_at_stake(fuse_req_t request, const struct stat *attributes) {
    mode_t mode = attributes->st_mode;
    if (S_ISDIR(mode))
        return 0;
    bool loses_setgid =
        mode & S_ISGID && (mode & S_IXGRP || !caller_may_keep_setgid(request, attributes->st_gid));
    return (mode & S_ISUID) | (loses_setgid ? S_ISGID : 0);
}

/* Returns 1 if a SETATTR clears the bits at stake, 0 if not, or -EPERM. overlayfs passes a change
 * on with its mounter's rights, so the kernel's word that the bits may stay is not enough. */
static int judge(fuse_req_t request, uint32_t fields, const struct stat *old) {
    if (fields & META_SET_SIZE)
        return wire_clears_set_id() || caller_is_known_to_lack(request, CAP_FSETID);
    int in_chown = caller_is_in_chown(request);
    if (in_chown == 0)
        return !fields && caller_is_known_to_lack(request, CAP_FSETID);
    if (acts_as_owner(request, old))
        return 1;
    return in_chown < 0 && !fields && S_ISREG(old->st_mode) ? 0 : -EPERM;
}

static int amend_set_id(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted) {
    struct stat old;
    int error = get_shown(request, ino, &old);
    mode_t lost = error ? 0 : bits_at_stake(request, &old);
    int result = lost ? judge(request, *fields, &old) : error;
    if (result <= 0)
        return result;
    if (*fields & META_SET_GID && old.st_mode & ~lost & S_ISGID &&
        !caller_may_keep_setgid(request, wanted->st_gid))
        lost |= S_ISGID;
    wanted->st_mode = old.st_mode & ~lost;
    *fields |= META_SET_MODE;
    return 0;
}

/* The kernel remembers that a file has none, and an import or a receive may have given it some. */
int privileges_drop_capabilities(fuse_req_t request, fuse_ino_t ino) {
    if (!mount_of(request)->leaves_set_id_to_us)
        return 0;
    int64_t size = meta_getxattr(meta_of(request), ino, XATTR_NAME_CAPS, NULL, 0);
    int error = size < 0 ? (int)size : meta_removexattr(meta_of(request), ino, XATTR_NAME_CAPS);
    return error == -ENODATA ? 0 : error;
}

int privileges_amend(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted) {
    if (*fields & (META_SET_ATIME | META_SET_MTIME) && !(*fields & META_SET_SIZE))
        return 0;
    if (!mount_of(request)->leaves_set_id_to_us)
        return amend_setgid(request, ino, fields, wanted);
    return *fields & META_SET_MODE ? 0 : amend_set_id(request, ino, fields, wanted);
}

/* The kernel holds the inode's lock, so no chmod can come between. */
int privileges_drop(fuse_req_t request, fuse_ino_t ino) {
    struct stat attributes;
    int error = privileges_drop_capabilities(request, ino);
    if (!error)
        error = get_shown(request, ino, &attributes);
    mode_t lost = error ? 0 : bits_at_stake(request, &attributes);
    if (!lost || (!wire_clears_set_id() && caller_is_capable(request, CAP_FSETID)))
        return error;
    attributes.st_mode &= ~lost;
    error = meta_setattr(meta_of(request), ino, META_SET_MODE, &attributes);
    notifier_invalidate(&mount_of(request)->notifier, ino, NOTIFY_ATTRIBUTES_ONLY, 0);
    return error;
}

int privileges_check_removal(fuse_req_t request, fuse_ino_t ino, const char *name) {
    if (!mount_of(request)->leaves_set_id_to_us || strcmp(name, XATTR_NAME_CAPS) != 0)
        return 0;
    struct stat attributes;
    int error = get_shown(request, ino, &attributes);
    bool is_refused = !error && bits_at_stake(request, &attributes) &&
                      !acts_as_owner(request, &attributes) && caller_is_in_chown(request) > 0;
    return is_refused ? -EPERM : error;
}
