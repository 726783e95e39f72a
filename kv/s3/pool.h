/* Idle libcurl handles, kept for their open connections. Any thread may use a pool. */
#ifndef SILTFS_POOL_H
#define SILTFS_POOL_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum { POOL_CAPACITY = 32 };

/* Initialize the lock, and zero the rest. */
struct pool {
    pthread_mutex_t lock;
    uint32_t count;
    void *idle[POOL_CAPACITY];
};

/* Returns the last that was put, since its connections are the freshest, or null. */
void *pool_take(struct pool *pool);

/* Returns false if the pool is full. */
bool pool_put(struct pool *pool, void *idle);

#endif
