/* What each way of reading ahead has of the threads that take its steps.
 *
 * Between steps none holds a tree open. It keeps some node of the tree, and acquires that. */
#ifndef SILTFS_CREW_H
#define SILTFS_CREW_H

#include "fs/core/tree_set.h"
#include "meta/data/prefetch.h"

struct crew {
    struct tree_set *trees;
    void (*rouse)(void *context); /* says that there is a step for one more thread */
    void *context;
};

static inline void crew_rouse(const struct crew *crew) {
    crew->rouse(crew->context);
}

#endif
