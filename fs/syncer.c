/* Group commit for a mount. */
#include "fs/syncer.h"

#include "kv/base/worker.h"

struct waiter {
    fuse_req_t request;
    uint64_t since_ns;
};

static bool sync_waiting(void *context) {
    struct syncer *syncer = context;
    pthread_mutex_lock(&syncer->lock);
    struct buffer taken = syncer->waiting;
    syncer->waiting = (struct buffer){0};
    pthread_mutex_unlock(&syncer->lock);

    int error = taken.size ? meta_sync(syncer->meta) : 0;
    const struct waiter *waiters = (const struct waiter *)(void *)taken.data;
    for (size_t i = 0; i < taken.size / sizeof *waiters; i++) {
        fuse_reply_err(waiters[i].request, -error);
        metrics_count(syncer->metrics, OP_FSYNC, clock_ns() - waiters[i].since_ns);
    }
    buffer_free(&taken);
    return false;
}

int syncer_start(struct syncer *syncer, struct meta *meta, struct metrics *metrics) {
    *syncer = (struct syncer){.meta = meta, .metrics = metrics, .lock = PTHREAD_MUTEX_INITIALIZER};
    return worker_start("siltfs-sync", sync_waiting, syncer, 0, &syncer->worker);
}

void syncer_submit(struct syncer *syncer, fuse_req_t request) {
    pthread_mutex_lock(&syncer->lock);
    buffer_put_bytes(&syncer->waiting, &(struct waiter){request, clock_ns()},
                     sizeof(struct waiter));
    bool queued = !syncer->waiting.failed;
    pthread_mutex_unlock(&syncer->lock);
    worker_kick(syncer->worker);
    if (!queued)
        fuse_reply_err(request, -meta_sync(syncer->meta));
}

void syncer_stop(struct syncer *syncer) {
    worker_stop(syncer->worker);
    if (syncer->meta)
        sync_waiting(syncer);
}
