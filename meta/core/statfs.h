/* A delete only writes tombstones, and its space comes back when they are merged. People look at
 * `df` straight after `rm`, so meta_statfs first does that work, if enough has been deleted. */
#ifndef SILTFS_STATFS_H
#define SILTFS_STATFS_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

enum { DELETIONS_NOTICEABLE_BYTES = 1 << 20 };

struct meta;

struct deletions {
    _Atomic uint64_t bytes; /* roughly, and since their space was last reclaimed */

    pthread_mutex_t lock; /* held while reclaiming, and over the next */
    uint64_t paid_off_ms; /* when the time spent so far will have been earned back */
};

#define DELETIONS_INITIALIZER                                                                      \
    { 0, PTHREAD_MUTEX_INITIALIZER, 0 }

static inline void deletions_add(struct deletions *deletions, uint64_t bytes) {
    atomic_fetch_add_explicit(&deletions->bytes, bytes, memory_order_relaxed);
}

/* Does that work, within a budget of time. The caller must hold no lock. */
void deletions_reclaim(struct meta *meta);

#endif
