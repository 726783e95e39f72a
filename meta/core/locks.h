/* Locks on inodes. An operation asks for all that it needs at once, and is let in when no earlier
 * request conflicts with it. So there is no order to keep, no deadlock and no starvation, and an
 * inode that nobody is using costs nothing. */
#ifndef SILTFS_LOCKS_H
#define SILTFS_LOCKS_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum { LOCK_INODES_MAX = 4 };

/* Lives on the caller's stack. Unused places hold 0. */
struct lock {
    uint64_t inos[LOCK_INODES_MAX];
    bool shared;
    bool everything; /* instead of the inodes */
    struct lock *next;
};

struct lock_queue {
    pthread_mutex_t mutex;
    pthread_cond_t shortened;
    struct lock *oldest;
};

#define LOCK_QUEUE_INITIALIZER                                                                     \
    { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL }

void lock_acquire(struct lock_queue *queue, struct lock *lock);
void lock_release(struct lock_queue *queue, struct lock *lock);

#endif
