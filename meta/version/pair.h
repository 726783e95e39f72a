/* Each changed item, as it is in two versions. */
#ifndef SILTFS_PAIR_H
#define SILTFS_PAIR_H

#include "meta/core/volume.h"

struct side {
    struct meta *meta;
    bool exists;
    struct slice value;

    /* If it is an entry or an inode: decoded, but with no link followed. */
    bool has_inode;
    struct inode inode;
};

struct pair {
    struct silt_key key;
    struct item_key parsed;
    struct silt_place place;
    struct side old, new;
};

typedef int pair_visitor(void *context, const struct pair *pair);

struct pair_walk {
    struct meta *older; /* or null, for nothing */
    struct meta *newer;
    struct silt_place from;

    /* The values of chunks and of large attributes are read only if asked for. */
    bool with_old_contents, with_new_contents;
    pair_visitor *visit;
    void *context;
};

/* Leaves out those that it finds to be equal. -EUCLEAN for an inode that does not decode. */
int pair_walk(const struct pair_walk *walk);

/* Returns 1 if the inode is deleted, and whatever is in its group is garbage. */
int pair_is_orphan(struct meta *meta, uint64_t ino);

/* Returns 1 if a group is garbage, which streams leave out. That of a file which may yet get a name
 * is not: the stream that brings the name has only what has changed by then. */
int pair_is_garbage(struct meta *meta, uint64_t group);

static inline bool item_is_contents(enum item_kind kind) {
    return kind == ITEM_CHUNK || kind == ITEM_XATTR;
}

#endif
