/* A lock that is granted in order of arrival, for holders that keep it long and come straight
 * back. A plain mutex would let such a holder starve everyone else. */
#ifndef SILT_FAIR_LOCK_H
#define SILT_FAIR_LOCK_H

#include <pthread.h>
#include <stdint.h>

struct fair_lock {
    pthread_mutex_t mutex;
    pthread_cond_t turned;
    uint64_t next_ticket;
    uint64_t serving;
};

#define FAIR_LOCK_INITIALIZER                                                                      \
    { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0, 0 }

static inline void fair_lock(struct fair_lock *lock) {
    pthread_mutex_lock(&lock->mutex);
    for (uint64_t ticket = lock->next_ticket++; lock->serving != ticket;)
        pthread_cond_wait(&lock->turned, &lock->mutex);
    pthread_mutex_unlock(&lock->mutex);
}

static inline void fair_unlock(struct fair_lock *lock) {
    pthread_mutex_lock(&lock->mutex);
    lock->serving++;
    pthread_cond_broadcast(&lock->turned);
    pthread_mutex_unlock(&lock->mutex);
}

#endif
