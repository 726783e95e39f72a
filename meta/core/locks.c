/* One queue holds the granted requests and the waiting ones. It has at most one per thread. */
#include "meta/core/locks.h"

static bool conflict(const struct lock *a, const struct lock *b) {
    if (a->everything || b->everything)
        return true;
    if (a->shared && b->shared)
        return false;
    for (size_t i = 0; i < LOCK_INODES_MAX; i++) {
        for (size_t j = 0; a->inos[i] && j < LOCK_INODES_MAX; j++) {
            if (a->inos[i] == b->inos[j])
                return true;
        }
    }
    return false;
}

static bool must_wait(const struct lock_queue *queue, const struct lock *lock) {
    const struct lock *earlier = queue->oldest;
    while (earlier != lock && !conflict(earlier, lock))
        earlier = earlier->next;
    return earlier != lock;
}

static struct lock **link_to(struct lock_queue *queue, const struct lock *lock) {
    struct lock **link = &queue->oldest;
    while (*link != lock)
        link = &(*link)->next;
    return link;
}

void lock_acquire(struct lock_queue *queue, struct lock *lock) {
    lock->next = NULL;
    pthread_mutex_lock(&queue->mutex);
    *link_to(queue, NULL) = lock;
    while (must_wait(queue, lock))
        pthread_cond_wait(&queue->shortened, &queue->mutex);
    pthread_mutex_unlock(&queue->mutex);
}

void lock_release(struct lock_queue *queue, struct lock *lock) {
    pthread_mutex_lock(&queue->mutex);
    *link_to(queue, lock) = lock->next;
    if (lock->next)
        pthread_cond_broadcast(&queue->shortened);
    pthread_mutex_unlock(&queue->mutex);
}
