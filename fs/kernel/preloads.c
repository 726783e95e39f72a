/* The pages are a shared mapping, which the kernel never joins to its neighbours. So changing their
 * protection splits nothing, takes no memory, and cannot fail. */
#include "fs/kernel/preloads.h"

#include <assert.h>
#include <sys/mman.h>

static void protect(const struct preload *preload, int protection) {
    int result = mprotect(preload->pages, PRELOAD_MAX_BYTES, protection);
    assert(result == 0);
    (void)result;
}

void preloads_free(struct preloads *preloads) {
    for (size_t i = 0; i < PRELOADS_MAX; i++) {
        if (preloads->all[i].pages)
            munmap(preloads->all[i].pages, PRELOAD_MAX_BYTES);
    }
}

bool preload_begin(struct preload *preload, uint64_t node) {
    if (!preload->pages) {
        void *pages = mmap(NULL, PRELOAD_MAX_BYTES, PROT_READ | PROT_WRITE,
                           MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (pages == MAP_FAILED)
            return false;
        preload->pages = pages;
    }
    preload->node = node;
    return true;
}

bool preload_commit(struct preloads *preloads, struct preload *preload) {
    pthread_mutex_lock(&preloads->lock);
    bool is_committed = preload->is_committed = !preload->is_revoked;
    pthread_mutex_unlock(&preloads->lock);
    return is_committed;
}

void preload_end(struct preloads *preloads, struct preload *preload) {
    pthread_mutex_lock(&preloads->lock);
    if (preload->is_committed && preload->is_revoked) {
        protect(preload, PROT_READ | PROT_WRITE);
        pthread_cond_broadcast(&preloads->ended);
    }
    preload->node = 0;
    preload->is_committed = preload->is_revoked = false;
    pthread_mutex_unlock(&preloads->lock);
}

bool preloads_revoke(struct preloads *preloads, uint64_t node) {
    bool is_in_kernel = false;
    for (struct preload *preload = preloads->all; preload < preloads->all + PRELOADS_MAX;
         preload++) {
        if (preload->node != node)
            continue;
        pthread_mutex_lock(&preloads->lock);
        if (preload->node == node) {
            if (preload->is_committed && !preload->is_revoked)
                protect(preload, PROT_NONE);
            preload->is_revoked = true;
            is_in_kernel |= preload->is_committed;
        }
        pthread_mutex_unlock(&preloads->lock);
    }
    return is_in_kernel;
}

void preloads_await(struct preloads *preloads, uint64_t node) {
    pthread_mutex_lock(&preloads->lock);
    for (const struct preload *preload = preloads->all; preload < preloads->all + PRELOADS_MAX;
         preload++) {
        while (preload->node == node && preload->is_committed && preload->is_revoked)
            pthread_cond_wait(&preloads->ended, &preloads->lock);
    }
    pthread_mutex_unlock(&preloads->lock);
}
