/* Keeping a read-only mount of a bucket, and the kernel's caches, up with the bucket's writer.
 *
 * The kernel is told of each change twice. First it is made to ask again about all that will
 * change, while the answers still come from the old state and may not be cached. So the switch
 * shows everywhere at once. Afterwards it is told again, which covers whatever was under way.
 *
 * A notice can wait for a request, so a request that needs a later state switches to it by itself,
 * and leaves the telling to the thread. No notice is sent with the lock held. */
#ifndef SILTFS_FOLLOWER_H
#define SILTFS_FOLLOWER_H

#include "fs/core/filesystem.h"
#include "fs/kernel/read_gate.h"

struct follower {
    const struct filesystem *fs; /* null unless it has been started */
    struct read_gate *gate;      /* closed while there is `coming` news */
    bool looks;                  /* at intervals, and not only when a request needs it */
    struct worker *worker;
    _Atomic uint64_t switches;

    pthread_mutex_t lock; /* over the next two, and over gathering and applying */
    struct news *coming;
    struct buffer untold; /* pointers to news that has been applied */

    /* The thread's own. */
    bool has_begun, must_tell_everything;
    uint64_t rest_until_ms;
    struct buffer snapshots; /* that the kernel may know of */
};

/* Start it before any request is served, and stop it after the last. Stopping accepts one that is
 * zeroed. */
int follower_start(struct follower *follower, struct read_gate *gate, uint32_t interval_ms);
void follower_stop(struct follower *follower);

/* A struct filesystem's catch_up, with the follower as its context. */
int follower_catch_up(void *context, enum silt_look how, uint64_t *switches);

#endif
