/* Group commit for a mount. */
#include "fs/kernel/syncer.h"

#include "fs/kernel/reply.h"
#include "kv/base/worker.h"

enum { ALONE_STREAK = 8 };

struct waiter {
    fuse_req_t request;
    uint64_t since_ns;
};

static void answer(struct syncer *syncer, struct waiter waiter, int error) {
    reply_status(waiter.request, error);
    metrics_count(syncer->metrics, OP_FSYNC, clock_ns() - waiter.since_ns);
}

static bool sync_waiting(void *context) {
    struct syncer *syncer = context;
    pthread_mutex_lock(&syncer->lock);
    struct buffer taken = syncer->waiting;
    syncer->waiting = (struct buffer){0};
    pthread_mutex_unlock(&syncer->lock);

    int error = taken.size ? meta_sync(syncer->meta) : 0;
    const struct waiter *waiters = (const struct waiter *)(void *)taken.data;
    for (size_t i = 0; i < taken.size / sizeof *waiters; i++)
        answer(syncer, waiters[i], error);
    buffer_free(&taken);
    return false;
}

int syncer_start(struct syncer *syncer, struct meta *meta, struct metrics *metrics) {
    *syncer = (struct syncer){.meta = meta, .metrics = metrics, .lock = PTHREAD_MUTEX_INITIALIZER};
    return worker_start("siltfs-sync", sync_waiting, syncer, 0, &syncer->worker);
}

/* A caller that has long been the only one has nobody to share with, and is spared two wake-ups. */
void syncer_submit(struct syncer *syncer, fuse_req_t request) {
    struct waiter waiter = {request, clock_ns()};
    pid_t caller = fuse_req_ctx(request)->pid;
    pthread_mutex_lock(&syncer->lock);
    syncer->streak = caller == syncer->last_caller ? syncer->streak + 1 : 0;
    syncer->last_caller = caller;
    bool is_alone = syncer->streak >= ALONE_STREAK;
    if (!is_alone)
        buffer_put_bytes(&syncer->waiting, &waiter, sizeof waiter);
    bool queued = !is_alone && !syncer->waiting.failed;
    pthread_mutex_unlock(&syncer->lock);
    if (!is_alone)
        worker_kick(syncer->worker);
    if (!queued)
        answer(syncer, waiter, meta_sync(syncer->meta));
}

void syncer_stop(struct syncer *syncer) {
    worker_stop(syncer->worker);
    if (syncer->meta)
        sync_waiting(syncer);
}
