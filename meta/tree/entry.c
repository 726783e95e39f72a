/* Adding and removing names. */
#include "meta/tree/entry.h"

#include <errno.h>

#include "meta/xattr/xattr.h"

static int check_new(const struct meta_new *what) {
    if (S_ISLNK(what->mode) && strlen(what->target) > META_SYMLINK_MAX)
        return -ENAMETOOLONG;
    if (S_ISLNK(what->mode))
        return what->target[0] ? 0 : -ENOENT;
    uint32_t mode = what->mode;
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISCHR(mode) || S_ISBLK(mode) || S_ISFIFO(mode) ||
                   S_ISSOCK(mode)
               ? 0
               : -EINVAL;
}

int entry_new_inode(struct update *update, const struct inode *directory,
                    const struct meta_new *what, struct inode *inode) {
    int error = check_new(what);
    if (error)
        return error;
    *inode = (struct inode){.ino = update->meta->next_ino++,
                            .mode = what->mode & (S_IFMT | ALLPERMS),
                            .uid = what->uid,
                            .gid = directory->mode & S_ISGID ? directory->gid : what->gid,
                            .nlink = S_ISDIR(what->mode) ? 2 : 1,
                            .rdev = S_ISCHR(what->mode) || S_ISBLK(what->mode) ? what->rdev : 0,
                            .atime = update->now,
                            .mtime = update->now,
                            .stored = inode->stored};
    update_count(update, 1);
    if (S_ISDIR(what->mode))
        inode->mode |= directory->mode & S_ISGID;
    if (!S_ISLNK(what->mode))
        return xattr_inherit_acl(update, directory, what->umask, inode);
    inode->mode |= ACCESSPERMS;
    inode->data = slice_of_text(what->target);
    inode->size = inode->data.size;
    return 0;
}

int entry_check_vacant(struct meta *meta, uint64_t parent, struct slice name) {
    int error = entry_name_check(name);
    if (error)
        return error;
    error = silt_get(meta->db, key_of_entry(parent, name), NULL);
    if (error == -ENOENT)
        return 0;
    return error ? error : -EEXIST;
}

static void adopt(struct update *update, struct inode *inode) {
    struct key_space space;
    if (inode->is_orphan)
        silt_batch_delete(update->batch, key_of_orphan(inode->ino, &space));
    inode->is_orphan = false;
    inode->home = HOME_ENTRY;
    update_count(update, 1);
}

/* With its second name an inode moves out of its entry, and leaves a link there. */
int entry_count_link(struct update *update, struct inode *inode) {
    if (S_ISDIR(inode->mode))
        return -EPERM;
    if (inode_awaits_name(inode)) {
        adopt(update, inode);
        return 0;
    }
    if (inode->home == HOME_GHOST)
        return -ENOENT;
    if (inode->nlink == UINT32_MAX)
        return -EMLINK;
    if (inode->home == HOME_ENTRY) {
        link_encode(inode, update_scratch(update));
        update_put_scratch(update, place_key(&inode->place));
        inode->home = HOME_OWN;
    }
    inode->nlink++;
    return 0;
}

void entry_attach(struct update *update, struct inode *directory, struct slice name,
                  struct inode *inode) {
    directory->size++;
    directory->nlink += S_ISDIR(inode->mode);
    directory->mtime = directory->ctime = inode->ctime = update->now;
    inode->place = place_of(directory->ino, name);
    if (inode->home == HOME_OWN) {
        link_encode(inode, update_scratch(update));
        update_put_scratch(update, place_key(&inode->place));
    }
    if (S_ISDIR(inode->mode)) {
        place_encode(&inode->place, update_scratch(update));
        update_put_scratch(update, key_of_parent(inode->ino));
    }
    update_move(update, inode);
}

void entry_detach(struct update *update, struct inode *directory, const struct inode *inode) {
    directory->size -= directory->size > 0;
    directory->nlink -= S_ISDIR(inode->mode) && directory->nlink > 2;
    directory->mtime = directory->ctime = update->now;
    silt_batch_delete(update->batch, place_key(&inode->place));
}

void entry_drop_link(struct update *update, struct inode *inode) {
    inode->ctime = update->now;
    if (inode->home == HOME_OWN && inode->nlink > 1) {
        inode->nlink--;
    } else {
        if (inode->home == HOME_OWN)
            silt_batch_delete(update->batch, key_of_inode(inode->ino));
        if (S_ISDIR(inode->mode))
            silt_batch_delete(update->batch, key_of_parent(inode->ino));
        inode->nlink = 0;
        inode->home = HOME_GHOST;
        update_count(update, -1);
        deletions_add(&update->meta->deletions, inode->stored.size);
    }
    update_move(update, inode);
}

int entry_check_removable(const struct inode *inode, bool as_directory) {
    if (S_ISDIR(inode->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return as_directory && inode->size ? -ENOTEMPTY : 0;
}
