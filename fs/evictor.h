/* Bounds the table of referenced inodes. Left alone, the kernel keeps inodes until the whole
 * machine is short of memory, and each one costs the daemon a node. */
#ifndef SILTFS_EVICTOR_H
#define SILTFS_EVICTOR_H

#include <fuse_lowlevel.h>
#include <pthread.h>

#include "meta/meta.h"

/* Set the first three, and start it. */
struct evictor {
    struct fuse_session *session;
    struct meta *meta;
    uint64_t limit;
    struct worker *worker;
    pthread_mutex_t lock; /* held while evicting */
    _Atomic bool resting;
};

int evictor_start(struct evictor *evictor);

/* Returns whether there is room for more references. If not, it starts making some. */
bool evictor_check(struct evictor *evictor);

/* Evicting waits for directories that callers have locked, so it must end while their requests are
 * still being served. evictor_check may be called until evictor_stop. */
void evictor_rest(struct evictor *evictor);
void evictor_stop(struct evictor *evictor);

#endif
