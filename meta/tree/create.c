/* Making inodes, and giving them further names. */
#include <assert.h>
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

/* Commits the update. That stores the counters, so that no file gets this number after a crash.
 * The reference comes first, or the reaper could take the new orphan for abandoned. */
static int commit_nameless(struct update *update, struct inode *inode, struct stat *attributes) {
    struct node_table *nodes = update->meta->nodes;
    inode->home = HOME_GHOST;
    inode->ctime = update->now;
    update_count(update, -1);
    update_list_orphan(update, inode);
    struct node *node = node_new(inode);
    if (!node)
        return update_commit(update, -ENOMEM, SILT_WRITE_ADDS);
    node_table_reference(nodes, node);
    int error = update_commit(update, 0, SILT_WRITE_ADDS);
    if (error)
        node_table_forget(nodes, inode->ino, 1);
    inode_stat(inode, attributes);
    return error;
}

int meta_make(struct meta *meta, uint64_t parent, const char *name, const struct meta_new *what,
              struct stat *attributes) {
    assert(name || S_ISREG(what->mode));
    struct lock lock = {.inos = {parent}};
    struct inode directory = {0}, inode = {0};
    struct update update;
    lock_acquire(&meta->locks, &lock);
    update_begin(&update, meta);
    int error = directory_load(meta, parent, &directory);
    if (!error && name)
        error = entry_check_vacant(meta, parent, slice_of_text(name));
    if (!error)
        error = entry_new_inode(&update, &directory, what, &inode);
    if (!error && name)
        error = add_name(&update, &directory, slice_of_text(name), &inode, attributes);
    error = error || name ? update_commit(&update, error, SILT_WRITE_ADDS)
                          : commit_nameless(&update, &inode, attributes);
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
