/* Counting the files of a directory on a thread of its own, to know how long its import will take.
 */
#ifndef SILTFS_HEADCOUNT_H
#define SILTFS_HEADCOUNT_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Start it zeroed. */
struct headcount {
    _Atomic uint64_t files; /* 0 until it has them all */
    const char *path;
    atomic_bool is_running;
    pthread_t thread;
};

/* If it cannot start, the count stays unknown. */
void headcount_start(struct headcount *headcount, const char *path);

/* It need not have been started. */
void headcount_stop(struct headcount *headcount);

#endif
