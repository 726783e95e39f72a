/* Directories as streams of members, straight from their items. */
#include <errno.h>

#include "meta/bulk/bulk.h"
#include "meta/bulk/walk.h"
#include "meta/core/volume.h"

struct listing {
    struct meta *meta;
    member_visitor *visit;
    void *context;
};

static int visit_inode(const struct listing *listing, struct slice name,
                       const struct inode *inode) {
    struct member member = {.path = name,
                            .mode = inode->mode,
                            .uid = inode->uid,
                            .gid = inode->gid,
                            .rdev = inode->rdev,
                            .size = inode->size,
                            .offset = inode->nlink,
                            .atime = inode->atime,
                            .mtime = inode->mtime,
                            .data = S_ISLNK(inode->mode) ? inode->data : (struct slice){0}};
    return listing->visit(listing->context, &member);
}

/* A damaged entry comes with a mode of 0. */
static int list_item(void *context, const struct silt_item *item) {
    const struct listing *listing = context;
    struct item_key key = key_parse(item->key);
    if (key.kind != ITEM_ENTRY)
        return 0;
    struct inode inode = {0};
    int error = item->error ? item->error
                            : entry_resolve(listing->meta, item->key.group, key.name,
                                            (struct slice){item->value, item->value_size}, &inode);
    if (!is_unrelated_to_bytes(error))
        error = visit_inode(listing, key.name, error ? &(struct inode){0} : &inode);
    inode_release(&inode);
    return error;
}

int list_members(struct meta *meta, uint64_t ino, const char *name, member_visitor *visit,
                 void *context) {
    struct listing listing = {meta, visit, context};
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int error = inode_open(meta, &lock, &inode);
    lock_release(&meta->locks, &lock); /* the visitor may be slow */
    if (!error && S_ISDIR(inode.mode))
        error = silt_scan_at(meta->db, meta->at, ino, 0, SILT_SCAN_VALUES, list_item, &listing);
    else if (!error)
        error = visit_inode(&listing, slice_of_text(name), &inode);
    inode_release(&inode);
    return error;
}

static int list_directory(void *context, uint64_t ino, struct slice path) {
    struct listing *listing = context;
    struct meta *meta = listing->meta;
    int error =
        listing->visit(listing->context, &(struct member){.kind = MEMBER_START, .path = path});
    return error ? error
                 : silt_scan_at(meta->db, meta->at, ino, 0, SILT_SCAN_VALUES, list_item, listing);
}

int list_tree(struct meta *meta, uint64_t ino, member_visitor *visit, void *context) {
    struct listing listing = {meta, visit, context};
    return walk_directories(
        &(struct directory_walk){meta, UINT64_MAX, list_directory, NULL, &listing}, ino);
}
