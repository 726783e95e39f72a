/* Making inodes, and giving them further names. */
#include <errno.h>

#include "meta/tree/entry.h"

static int add_name(struct update *update, struct inode *directory, struct slice name,
                    struct inode *inode, struct stat *attributes) {
    if (S_ISDIR(inode->mode) && directory->nlink == UINT32_MAX)
        return -EMLINK;
    entry_attach(update, directory, name, inode);
    update_save(update, directory);
    update_reference(update, inode);
    inode_stat(inode, attributes);
    return 0;
}

int meta_make(struct meta *meta, uint64_t parent, const char *name, const struct meta_new *what,
              struct stat *attributes) {
    struct lock lock = {.inos = {parent}};
    struct inode directory = {0}, inode = {0};
    struct update update;
    lock_acquire(&meta->locks, &lock);
    update_begin(&update, meta);
    int error = directory_load(meta, parent, &directory);
    if (!error)
        error = entry_check_vacant(meta, parent, slice_of_text(name));
    if (!error)
        error = entry_new_inode(&update, &directory, what, &inode);
    if (!error)
        error = add_name(&update, &directory, slice_of_text(name), &inode, attributes);
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &directory);
    inode_release(&inode);
    return error;
}

int meta_link(struct meta *meta, uint64_t ino, uint64_t parent, const char *name,
              struct stat *attributes) {
    struct lock lock = {.inos = {ino, parent}};
    struct inode directory = {0}, inode;
    struct update update;
    int error = inode_open(meta, &lock, &inode);
    update_begin(&update, meta);
    if (!error)
        error = directory_load(meta, parent, &directory);
    if (!error)
        error = entry_check_vacant(meta, parent, slice_of_text(name));
    if (!error)
        error = entry_count_link(&update, &inode);
    if (!error)
        error = add_name(&update, &directory, slice_of_text(name), &inode, attributes);
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(meta, &lock, &inode);
    inode_release(&directory);
    return error;
}
