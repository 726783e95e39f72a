/* Going through the directories of a tree, depth first and by name. It takes no references. */
#ifndef SILTFS_WALK_H
#define SILTFS_WALK_H

#include "kv/base/codec.h"
#include "meta/meta.h"

/* The top's path is empty, and the others start with a slash. */
typedef int directory_visitor(void *context, uint64_t ino, struct slice path);

struct directory_walk {
    struct meta *meta;
    uint64_t depth_max; /* 0 for the top alone */
    directory_visitor *enter;
    directory_visitor *leave; /* or null */
    void *context;
};

/* -ENAMETOOLONG at a path that is past the limit. */
int walk_directories(const struct directory_walk *walk, uint64_t top);

#endif
