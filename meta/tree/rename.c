/* rename, in all its forms. A directory's entries are keyed by its number, so they stay put. */
#include "meta/tree/rename.h"

#include <errno.h>
#include <stdio.h>

#include "meta/base/number_map.h"
#include "meta/tree/entry.h"

/* A climb that has not reached the root in this many steps is worth shortening. */
enum { LONG_CLIMB_STEPS = 16 };

struct side {
    struct slice name;
    struct inode *directory;
    struct inode inode; /* whose number is 0 if the name is vacant */
};

struct move {
    const struct meta_rename *request;
    struct update update;
    struct inode directories[2];
    struct side from, to;
    struct inode whiteout;
};

static int load_sides(struct meta *meta, struct move *move) {
    const struct meta_rename *request = move->request;
    move->from.directory = &move->directories[0];
    move->to.directory = &move->directories[request->to_parent != request->from_parent];
    int error = (request->to_parent == META_TRASH ? directory_load_to_empty : directory_load)(
        meta, request->from_parent, move->from.directory);
    if (!error && move->to.directory != move->from.directory)
        error = directory_load(meta, request->to_parent, move->to.directory);
    if (!error)
        error = entry_load(meta, request->from_parent, move->from.name, &move->from.inode);
    if (error)
        return error;
    error = entry_load(meta, request->to_parent, move->to.name, &move->to.inode);
    return error == -ENOENT && move->to.name.size && !(request->flags & RENAME_EXCHANGE) ? 0
                                                                                         : error;
}

/* Needs rename_lock. The climb can end at any ancestor of what is moved, so in a deep tree those
 * are gathered at twice the pace, and a move costs its distance. A loop in a damaged tree is found
 * by Brent's method. */
static int check_not_within(struct meta *meta, uint64_t directory, const struct inode *moved) {
    struct number_map ancestors = {0};
    uint64_t ancestor = moved->place.parent, mark = 0;
    int error = 0;
    for (uint64_t steps = 1; !error && S_ISDIR(moved->mode) && !ino_is_top(directory) &&
                             directory != moved->place.parent && !bitmap_has(&ancestors, directory);
         steps++) {
        if (directory == moved->ino || directory == mark) {
            error = directory == mark ? item_damaged(meta, directory, "parent record") : -EINVAL;
            break;
        }
        mark = steps & (steps - 1) ? mark : directory;
        error = parent_load(meta, directory, &directory);
        for (int i = 0; !error && steps >= LONG_CLIMB_STEPS && i < 2; i++) {
            error = parent_load(meta, ancestor, &ancestor);
            bitmap_add(&ancestors, ancestor);
        }
    }
    number_map_free(&ancestors);
    return error == -ENOENT ? item_damaged(meta, moved->ino, "ancestor") : error;
}

static int check_move(struct meta *meta, const struct move *move) {
    const struct meta_rename *request = move->request;
    const struct inode *source = &move->from.inode, *target = &move->to.inode;
    int error = 0;
    if (request->from_parent != request->to_parent) {
        error = check_not_within(meta, request->to_parent, source);
        if (!error && request->flags & RENAME_EXCHANGE)
            error = check_not_within(meta, request->from_parent, target);
    }
    if (error || !target->ino || request->flags & RENAME_EXCHANGE)
        return error;
    return entry_check_removable(target, S_ISDIR(source->mode));
}

static int leave_whiteout(struct move *move) {
    struct meta_new what = {.mode = S_IFCHR, .uid = move->request->uid, .gid = move->request->gid};
    int error = entry_new_inode(&move->update, move->from.directory, &what, &move->whiteout);
    if (!error)
        entry_attach(&move->update, move->from.directory, move->from.name, &move->whiteout);
    return error;
}

static int apply_move(struct move *move) {
    struct update *update = &move->update;
    struct side *from = &move->from, *to = &move->to;
    entry_detach(update, from->directory, &from->inode);
    if (to->inode.ino)
        entry_detach(update, to->directory, &to->inode);
    entry_attach(update, to->directory, to->name, &from->inode);
    if (move->request->flags & RENAME_EXCHANGE)
        entry_attach(update, from->directory, from->name, &to->inode);
    else if (to->inode.ino)
        entry_drop_link(update, &to->inode);

    int error = move->request->flags & RENAME_WHITEOUT ? leave_whiteout(move) : 0;
    update_save(update, from->directory);
    if (to->directory != from->directory)
        update_save(update, to->directory);
    return error;
}

/* -EAGAIN if a name has come to stand for an inode that was not locked. */
static int move_locked(struct meta *meta, struct move *move, const struct lock *lock) {
    int error = load_sides(meta, move);
    if (error)
        return error;
    if (move->from.inode.ino != lock->inos[2] || move->to.inode.ino != lock->inos[3])
        return -EAGAIN;
    if (move->to.inode.ino && move->request->flags & RENAME_NOREPLACE)
        return -EEXIST;
    if (move->to.inode.ino == move->from.inode.ino)
        return 0;
    error = check_move(meta, move);
    return error ? error : apply_move(move);
}

static int try_rename(struct meta *meta, const struct meta_rename *request, bool removes_tree) {
    struct move move = {.request = request,
                        .from.name = slice_of_text(request->from_name),
                        .to.name = slice_of_text(request->to_name)};
    struct lock lock = {.inos = {request->from_parent, request->to_parent},
                        .everything = removes_tree};
    int error = entry_identify(meta, request->from_parent, move.from.name, &lock.inos[2]);
    if (!error)
        error = entry_identify(meta, request->to_parent, move.to.name, &lock.inos[3]);
    if (error)
        return error;
    lock_acquire(&meta->locks, &lock);
    update_begin(&move.update, meta);
    error = move_locked(meta, &move, &lock);
    bool frees = (move.to.inode.ino && !(request->flags & RENAME_WHITEOUT)) ||
                 request->to_parent == META_TRASH;
    error = update_commit(&move.update, error, frees ? SILT_WRITE_FREES : SILT_WRITE_ADDS);
    if (!error && removes_tree)
        trash_review(meta);
    inode_close(meta, &lock, &move.from.inode);
    inode_release(&move.to.inode);
    inode_release(&move.directories[0]);
    inode_release(&move.directories[1]);
    inode_release(&move.whiteout);
    return error;
}

static int rename_entry(struct meta *meta, const struct meta_rename *request, bool removes_tree) {
    bool changes_parent = request->from_parent != request->to_parent;
    if (changes_parent)
        pthread_mutex_lock(&meta->rename_lock);
    int error;
    do
        error = try_rename(meta, request, removes_tree);
    while (error == -EAGAIN);
    if (changes_parent)
        pthread_mutex_unlock(&meta->rename_lock);
    return error;
}

int meta_rename(struct meta *meta, const struct meta_rename *request) {
    uint32_t flags = request->flags;
    if (flags != RENAME_EXCHANGE && flags & ~(uint32_t)(RENAME_NOREPLACE | RENAME_WHITEOUT))
        return -EINVAL;
    return rename_entry(meta, request, false);
}

int rename_into_trash(struct meta *meta, const struct meta_rename *request) {
    return rename_entry(meta, request, true);
}
