/* The order matters: a change of owner clears capabilities and set-id bits, and an ACL or a mode
 * may take away the right to set other attributes. */
#include "tools/extract/attributes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "meta/xattr/acl.h"

struct restoring {
    const struct spot *spot;
    int fd;
    mode_t mode;
    struct stat status; /* asking costs less than a change that is not needed */
    struct shortfall shortfall;
};

bool shortfall_is_general(struct shortfall shortfall) {
    int error = shortfall.error;
    return error == -EOPNOTSUPP || error == -EPERM || error == -EACCES || error == -EINVAL ||
           error == -ENOSYS;
}

/* Takes the result of a system call, and returns whether that succeeded. */
static bool note(struct restoring *restoring, int result, const char *what) {
    struct shortfall *noted = &restoring->shortfall;
    if (result != 0 && (!noted->error || shortfall_is_general(*noted)))
        *noted = (struct shortfall){-errno, what};
    return result == 0;
}

/* Some file systems take a change of owner, and do not make it. */
static void restore_owner(struct restoring *restoring, const struct member *member) {
    const struct spot *spot = restoring->spot;
    struct stat *status = &restoring->status;
    if ((status->st_uid != member->uid || status->st_gid != member->gid) && geteuid() == 0 &&
        note(restoring,
             restoring->fd >= 0 ? fchown(restoring->fd, member->uid, member->gid)
                                : fchownat(spot->directory_fd, spot->name, member->uid, member->gid,
                                           AT_SYMLINK_NOFOLLOW),
             "owner") &&
        restoring->mode & (S_ISUID | S_ISGID) && restoring->fd >= 0)
        fstat(restoring->fd, status);
    if (!S_ISDIR(member->mode) && status->st_uid != member->uid)
        restoring->mode &= ~(mode_t)S_ISUID;
    if (!S_ISDIR(member->mode) && status->st_gid != member->gid)
        restoring->mode &= ~(mode_t)S_ISGID;
}

struct proc_path {
    char text[sizeof "/proc/self/fd/-2147483648/" + META_NAME_MAX];
};

/* The calls for extended attributes take no directory. */
static struct proc_path path_of(const struct spot *spot) {
    struct proc_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d/%s", spot->directory_fd, spot->name);
    return path;
}

static int set_xattr(const struct restoring *restoring, const char *name, struct slice value) {
    return restoring->fd >= 0
               ? fsetxattr(restoring->fd, name, value.data, value.size, 0)
               : lsetxattr(path_of(restoring->spot).text, name, value.data, value.size, 0);
}

void attributes_drop_acls(const struct spot *spot, int fd, uint32_t mode) {
    if (fd >= 0)
        fremovexattr(fd, ACL_ACCESS_NAME);
    else if (!S_ISLNK(mode))
        lremovexattr(path_of(spot).text, ACL_ACCESS_NAME);
    if (S_ISDIR(mode))
        fremovexattr(fd, ACL_DEFAULT_NAME);
}

/* Without its ACL, a mode would give the mask to the group, and more to those whom it denied. */
static void restore_xattrs(struct restoring *restoring, struct slice list, bool acls) {
    struct slice name, value;
    for (struct cursor xattrs = cursor_over(list); member_xattr_next(&xattrs, &name, &value);) {
        char text[META_NAME_MAX + 1];
        snprintf(text, sizeof text, "%.*s", (int)name.size, name.data);
        bool is_access = strcmp(text, ACL_ACCESS_NAME) == 0;
        if (is_access == acls &&
            !note(restoring, set_xattr(restoring, text, value),
                  acls ? "ACL" : "extended attributes") &&
            is_access)
            restoring->mode &= ~(mode_t)(S_IRWXG | S_IRWXO);
    }
}

struct shortfall attributes_restore(const struct spot *spot, int fd, const struct member *member) {
    struct restoring restoring = {spot, fd, member->mode & ALLPERMS,
                                  .status = {.st_uid = UINT32_MAX, .st_gid = UINT32_MAX}};
    if (fd >= 0)
        fstat(fd, &restoring.status);
    restore_owner(&restoring, member);
    restore_xattrs(&restoring, member->xattrs, false);
    restore_xattrs(&restoring, member->xattrs, true);
    bool has_mode = restoring.status.st_mode == (restoring.mode | (member->mode & S_IFMT)) &&
                    member->xattrs.size == 0;
    if (!S_ISLNK(member->mode) && !has_mode)
        note(&restoring,
             fd >= 0
                 ? fchmod(fd, restoring.mode)
                 : fchmodat(spot->directory_fd, spot->name, restoring.mode, AT_SYMLINK_NOFOLLOW),
             "mode");
    const struct timespec times[] = {member->atime, member->mtime};
    note(&restoring,
         fd >= 0 ? futimens(fd, times)
                 : utimensat(spot->directory_fd, spot->name, times, AT_SYMLINK_NOFOLLOW),
         "times");
    return restoring.shortfall;
}
