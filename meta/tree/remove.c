/* unlink and rmdir. Each is one small batch, whatever the size of the file. */
#include <errno.h>

#include "meta/tree/entry.h"

/* -EAGAIN if the name has come to stand for an inode that was not locked. */
static int try_remove(struct meta *meta, uint64_t parent, struct slice name, bool as_directory) {
    struct lock lock = {.inos = {parent}};
    int error = entry_identify(meta, parent, name, &lock.inos[1]);
    if (error)
        return error;
    struct inode directory = {0}, inode = {0};
    struct update update;
    lock_acquire(&meta->locks, &lock);
    update_begin(&update, meta);
    error = directory_load_to_empty(meta, parent, &directory);
    if (!error)
        error = entry_load(meta, parent, name, &inode);
    if (!error)
        error = inode.ino == lock.inos[1] ? entry_check_removable(&inode, as_directory) : -EAGAIN;
    if (!error) {
        entry_detach(&update, &directory, &inode);
        entry_drop_link(&update, &inode);
        update_save(&update, &directory);
    }
    error = update_commit(&update, error, SILT_WRITE_FREES);
    if (!error && parent == META_TRASH && directory.size == 0)
        trash_review(meta);
    inode_close(meta, &lock, &directory);
    inode_release(&inode);
    return error;
}

static int remove_entry(struct meta *meta, uint64_t parent, const char *name, bool as_directory) {
    int error;
    do
        error = try_remove(meta, parent, slice_of_text(name), as_directory);
    while (error == -EAGAIN);
    return error;
}

int meta_unlink(struct meta *meta, uint64_t parent, const char *name) {
    return remove_entry(meta, parent, name, false);
}

int meta_rmdir(struct meta *meta, uint64_t parent, const char *name) {
    return remove_entry(meta, parent, name, true);
}
