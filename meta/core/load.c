/* Finding inodes, by number and by name. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "kv/base/report.h"
#include "meta/core/volume.h"

int item_load_at(struct silt *db, const struct silt_snapshot *at, struct silt_key key,
                 struct buffer *value) {
    struct silt_value got = {value->data, 0, value->capacity};
    int error = silt_get_at(db, at, key, &got);
    *value = (struct buffer){got.data, got.size, got.capacity, false};
    return error;
}

int item_value(struct meta *meta, const struct silt_item *item, struct buffer *spare,
               struct slice *value) {
    int error = item->is_left_out ? item_load(meta, item->key, spare) : item->error;
    *value =
        item->is_left_out ? buffer_slice(spare) : (struct slice){item->value, item->value_size};
    return error;
}

int item_damaged(struct meta *meta, uint64_t ino, const char *what) {
    return report(&meta->options.reporter, -EIO,
                  "inode %" PRIu64 " has a damaged %s; run fsck.siltfs", ino, what);
}

int own_load(struct meta *meta, uint64_t ino, struct inode *inode) {
    int error = item_load(meta, key_of_inode(ino), &inode->stored);
    if (error)
        return error;
    if (!inode_decode(buffer_slice(&inode->stored), inode) || inode->home == HOME_OWN ||
        inode->ino != ino || S_ISDIR(inode->mode) != ino_is_top(ino))
        return item_damaged(meta, ino, "record");
    inode->home = HOME_OWN;
    return 0;
}

static int load_own(struct meta *meta, uint64_t ino, struct inode *inode) {
    int error = own_load(meta, ino, inode);
    return error == -ENOENT ? item_damaged(meta, ino, "record") : error;
}

/* Whatever else survives should not be out of reach for want of the root's attributes. */
static int load_root(struct meta *meta, struct inode *inode) {
    int error = load_own(meta, META_ROOT, inode);
    if (error != -EIO || !meta->options.read_only)
        return error;
    *inode = (struct inode){.ino = META_ROOT,
                            .mode = S_IFDIR | S_IRUSR | S_IXUSR,
                            .uid = getuid(),
                            .gid = getgid(),
                            .nlink = 1,
                            .home = HOME_OWN,
                            .stored = inode->stored};
    return 0;
}

int entry_resolve(struct meta *meta, uint64_t parent, struct slice name, struct slice value,
                  struct inode *inode) {
    if (!inode_decode(value, inode) || ino_is_top(inode->ino) || inode->ino == parent)
        return item_damaged(meta, parent, "entry");
    inode->place = place_of(parent, name);
    return inode->home == HOME_OWN ? load_own(meta, inode->ino, inode) : 0;
}

int entry_load(struct meta *meta, uint64_t parent, struct slice name, struct inode *inode) {
    int error = entry_name_check(name);
    if (!error)
        error = item_load(meta, key_of_entry(parent, name), &inode->stored);
    return error ? error : entry_resolve(meta, parent, name, buffer_slice(&inode->stored), inode);
}

int entry_identify(struct meta *meta, uint64_t parent, struct slice name, uint64_t *ino) {
    struct inode inode = {0};
    int error = entry_name_check(name);
    if (!error)
        error = item_load(meta, key_of_entry(parent, name), &inode.stored);
    *ino = !error && inode_decode(buffer_slice(&inode.stored), &inode) ? inode.ino : 0;
    inode_release(&inode);
    return is_out_of_reach(error) ? error : 0;
}

uint64_t entry_peek(struct meta *meta, uint64_t parent, struct slice name) {
    uint64_t ino;
    entry_identify(meta, parent, name, &ino);
    return ino;
}

int inode_load(struct meta *meta, uint64_t ino, struct inode *inode) {
    if (ino == META_ROOT)
        return load_root(meta, inode);
    if (ino == META_TRASH)
        return load_own(meta, ino, inode);
    int error = node_table_locate(meta->nodes, ino, inode);
    if (error)
        return error;
    if (inode->home == HOME_LOST)
        return inode_pursue(meta, ino, inode->place.parent, inode);
    if (inode->home == HOME_OWN) {
        error = own_load(meta, ino, inode);
        if (error != -ENOENT)
            return error;
        return meta->has_advanced ? -ESTALE : item_damaged(meta, ino, "record");
    }
    if (inode->home == HOME_GHOST) {
        bool whole = inode_decode(buffer_slice(&inode->stored), inode);
        inode->home = HOME_GHOST;
        return whole ? 0 : item_damaged(meta, ino, "record");
    }
    struct place place = inode->place;
    error = entry_load(meta, place.parent, place_name(&place), inode);
    if (error ? error != -ENOENT : inode->ino == ino)
        return error;
    return meta->has_advanced ? inode_pursue(meta, ino, meta->previous_sequence, inode)
                              : item_damaged(meta, ino, "entry");
}

int directory_load_to_empty(struct meta *meta, uint64_t ino, struct inode *inode) {
    int error = inode_load(meta, ino, inode);
    if (error)
        return error;
    if (!S_ISDIR(inode->mode))
        return -ENOTDIR;
    return inode->home == HOME_GHOST ? -ENOENT : 0;
}

int directory_load(struct meta *meta, uint64_t ino, struct inode *inode) {
    int error = directory_load_to_empty(meta, ino, inode);
    return error ? error : trash_check(meta, ino);
}

int place_load(struct meta *meta, uint64_t directory, struct place *place) {
    struct buffer value = {0};
    int error = item_load(meta, key_of_parent(directory), &value);
    if (!error && !place_decode(buffer_slice(&value), place))
        error = item_damaged(meta, directory, "parent record");
    buffer_free(&value);
    return error;
}

int parent_load(struct meta *meta, uint64_t directory, uint64_t *parent) {
    struct place place = {.parent = META_ROOT};
    int error = ino_is_top(directory) ? 0 : place_load(meta, directory, &place);
    *parent = place.parent;
    return error;
}

int inode_open(struct meta *meta, struct lock *lock, struct inode *inode) {
    *inode = (struct inode){0};
    lock_acquire(&meta->locks, lock);
    return inode_load(meta, lock->inos[0], inode);
}

void inode_close(struct meta *meta, struct lock *lock, struct inode *inode) {
    lock_release(&meta->locks, lock);
    inode_release(inode);
}
