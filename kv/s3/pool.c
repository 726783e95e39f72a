#include "kv/s3/pool.h"

#include <stddef.h>

void *pool_take(struct pool *pool) {
    pthread_mutex_lock(&pool->lock);
    void *idle = pool->count ? pool->idle[--pool->count] : NULL;
    pthread_mutex_unlock(&pool->lock);
    return idle;
}

bool pool_put(struct pool *pool, void *idle) {
    pthread_mutex_lock(&pool->lock);
    bool has_room = pool->count < POOL_CAPACITY;
    if (has_room)
        pool->idle[pool->count++] = idle;
    pthread_mutex_unlock(&pool->lock);
    return has_room;
}
