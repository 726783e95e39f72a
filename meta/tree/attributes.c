/* stat, readlink, and the changes that chmod, chown, truncate and utimensat make. */
#include <errno.h>

#include "meta/data/holes.h"
#include "meta/xattr/xattr.h"

enum { NS_PER_SECOND = 1000000000 };

int meta_getattr(struct meta *meta, uint64_t ino, struct stat *attributes) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int error = inode_open(meta, &lock, &inode);
    if (!error)
        inode_stat(&inode, attributes);
    if (!error && meta->has_advanced && S_ISREG(inode.mode))
        node_table_note_size(meta->nodes, ino, inode.size);
    inode_close(meta, &lock, &inode);
    return error;
}

int meta_readlink(struct meta *meta, uint64_t ino, char target[META_SYMLINK_MAX + 1]) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int error = inode_open(meta, &lock, &inode);
    if (!error && !S_ISLNK(inode.mode))
        error = -EINVAL;
    if (!error) {
        memcpy(target, inode.data.data, inode.data.size);
        target[inode.data.size] = '\0';
    }
    inode_close(meta, &lock, &inode);
    return error;
}

static int set_time(const struct update *update, struct timespec time, struct timespec *field) {
    *field = time.tv_nsec == UTIME_NOW ? update->now : time;
    return field->tv_nsec >= 0 && field->tv_nsec < NS_PER_SECOND ? 0 : -EINVAL;
}

static int set_fields(struct update *update, struct inode *inode, uint32_t fields,
                      const struct stat *wanted) {
    int error = 0;
    if (fields & META_SET_SIZE)
        error =
            wanted->st_size < 0 ? -EINVAL : holes_resize(update, inode, (uint64_t)wanted->st_size);
    if (!error && fields & META_SET_MODE)
        error = xattr_chmod(update, inode, wanted->st_mode);
    if (!error && fields & META_SET_ATIME)
        error = set_time(update, wanted->st_atim, &inode->atime);
    if (!error && fields & META_SET_MTIME)
        error = set_time(update, wanted->st_mtim, &inode->mtime);
    inode->uid = fields & META_SET_UID ? wanted->st_uid : inode->uid;
    inode->gid = fields & META_SET_GID ? wanted->st_gid : inode->gid;
    inode->ctime = update->now;
    if (!error)
        update_save(update, inode);
    return error;
}

/* None of this makes a file take more space to speak of, so it works on a full image. */
int meta_setattr(struct meta *meta, uint64_t ino, uint32_t fields, struct stat *attributes) {
    struct lock lock = {.inos = {ino}};
    struct inode inode;
    struct update update;
    int error = fields & META_SET_SIZE ? file_open_to_change(meta, &lock, &inode)
                                       : inode_open(meta, &lock, &inode);
    update_begin(&update, meta);
    if (!error)
        error = set_fields(&update, &inode, fields, attributes);
    error = update_commit(&update, error, SILT_WRITE_FREES);
    if (!error) {
        holes_purge(meta, &inode);
        inode_stat(&inode, attributes);
    }
    if (!error && fields & META_SET_SIZE)
        node_table_limit_size(meta->nodes, ino, inode.size);
    inode_close(meta, &lock, &inode);
    return error;
}
