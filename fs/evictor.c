/* Asks the kernel to drop names. It forgets the inodes that nobody has open. */
#include "fs/evictor.h"

#include <string.h>

#include "kv/base/worker.h"

/* A round goes this far under the limit, and then gives the FORGET requests time to arrive. */
enum { SLACK_DIVISOR = 32, PAUSE_US = 10000 };

static bool evict_round(void *context) {
    struct evictor *evictor = context;
    uint64_t count = meta_referenced_count(evictor->meta);
    if (count <= evictor->limit)
        return false;
    uint64_t excess = count - evictor->limit + evictor->limit / SLACK_DIVISOR, parent;
    char name[META_NAME_MAX + 1];
    pthread_mutex_lock(&evictor->lock);
    while (excess-- > 0 && !evictor->resting && meta_next_referenced(evictor->meta, &parent, name))
        fuse_lowlevel_notify_inval_entry(evictor->session, parent, name, strlen(name));
    pthread_mutex_unlock(&evictor->lock);
    clock_sleep_us(PAUSE_US);
    return false;
}

int evictor_start(struct evictor *evictor) {
    pthread_mutex_init(&evictor->lock, NULL);
    return worker_start("siltfs-evict", evict_round, evictor, 0, &evictor->worker);
}

bool evictor_check(struct evictor *evictor) {
    bool has_room = meta_referenced_count(evictor->meta) <= evictor->limit;
    if (!has_room)
        worker_kick(evictor->worker);
    return has_room;
}

void evictor_rest(struct evictor *evictor) {
    evictor->resting = true;
    pthread_mutex_lock(&evictor->lock);
    pthread_mutex_unlock(&evictor->lock);
}

void evictor_stop(struct evictor *evictor) {
    worker_stop(evictor->worker);
}
