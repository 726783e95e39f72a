/* Group commit for a mount. */
#include "fs/syncer.h"

#include "kv/base/worker.h"

static bool sync_waiting(void *context) {
    struct syncer *syncer = context;
    pthread_mutex_lock(&syncer->lock);
    struct buffer taken = syncer->waiting;
    syncer->waiting = (struct buffer){0};
    pthread_mutex_unlock(&syncer->lock);

    int error = taken.size ? meta_sync(syncer->meta) : 0;
    for (size_t i = 0; i < taken.size / sizeof(fuse_req_t); i++)
        fuse_reply_err(((fuse_req_t *)(void *)taken.data)[i], -error);
    buffer_free(&taken);
    return false;
}

int syncer_start(struct syncer *syncer, struct meta *meta) {
    *syncer = (struct syncer){.meta = meta, .lock = PTHREAD_MUTEX_INITIALIZER};
    return worker_start("siltfs-sync", sync_waiting, syncer, 0, &syncer->worker);
}

void syncer_submit(struct syncer *syncer, fuse_req_t request) {
    pthread_mutex_lock(&syncer->lock);
    buffer_put_bytes(&syncer->waiting, &request, sizeof(fuse_req_t));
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
