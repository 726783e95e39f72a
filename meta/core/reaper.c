/* Orphans come through a bounded queue. The stored list is read only at the start, or after the
 * queue has overflowed, because a scan of it must wade through the tombstones of earlier orphans.
 */
#include "meta/core/reaper.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "kv/base/fair_lock.h"
#include "kv/base/worker.h"
#include "meta/core/volume.h"

enum { QUEUE_ORPHANS = 4096, BATCH_ITEMS = 1024, FULL = 1 };

/* Nobody tells it when storage is back within reach. */
enum { RECHECK_MS = 2000 };

struct reaper {
    struct meta *meta;
    struct worker *worker;
    _Atomic uint64_t progress;

    pthread_mutex_t queue_lock;
    uint64_t queue[QUEUE_ORPHANS];
    size_t queued;
    bool list_unread;

    struct fair_lock work_lock; /* over the rest; taken before queue_lock */
    uint64_t list_resume;       /* 0 unless the list is being read */
    uint64_t orphan;            /* being emptied, or 0 */
    uint64_t orphan_resume;
    bool must_review;
    struct silt_batch *batch;
    size_t batched;
};

static bool enqueue(struct reaper *reaper, uint64_t ino) {
    pthread_mutex_lock(&reaper->queue_lock);
    bool fits = reaper->queued < QUEUE_ORPHANS;
    if (fits)
        reaper->queue[reaper->queued++] = ino;
    else
        reaper->list_unread = true;
    pthread_mutex_unlock(&reaper->queue_lock);
    return fits;
}

/* Since the scan began, an orphan may have been given a name and then been forgotten. One that is
 * not referenced can get no name, so the list is asked second. Returns 1 if it is abandoned. */
static int is_abandoned(struct meta *meta, uint64_t ino) {
    if (ino <= META_TRASH || node_table_contains(meta->nodes, ino))
        return 0;
    struct key_space space;
    int error = silt_get(meta->db, key_of_orphan(ino, &space), NULL);
    return error && error != -ENOENT && error != -EIO ? error : error != -ENOENT;
}

static int enqueue_listed(void *context, const struct silt_item *item) {
    struct reaper *reaper = context;
    struct item_key key = key_parse(item->key);
    int result = key.kind == ITEM_ORPHAN ? is_abandoned(reaper->meta, key.number) : 0;
    if (result < 0)
        return result;
    if (result && !enqueue(reaper, key.number))
        return FULL;
    reaper->list_resume = item->resume;
    return ++reaper->batched == BATCH_ITEMS ? FULL : 0;
}

/* Needs work_lock. */
static void start_afresh(struct reaper *reaper) {
    reaper->orphan = reaper->list_resume = 0;
    pthread_mutex_lock(&reaper->queue_lock);
    reaper->queued = 0;
    reaper->list_unread = true;
    pthread_mutex_unlock(&reaper->queue_lock);
}

/* Finds the next orphan, or else reads more of the list. Returns 1 if it did either. */
static int find_work(struct reaper *reaper) {
    pthread_mutex_lock(&reaper->queue_lock);
    reaper->orphan = reaper->queued ? reaper->queue[--reaper->queued] : 0;
    bool start_list = !reaper->orphan && !reaper->list_resume && reaper->list_unread;
    if (start_list)
        reaper->list_unread = false;
    pthread_mutex_unlock(&reaper->queue_lock);
    reaper->orphan_resume = 0;
    if (reaper->orphan || (!start_list && !reaper->list_resume))
        return reaper->orphan != 0;

    reaper->batched = 0;
    int result = silt_scan(reaper->meta->db, SYSTEM_GROUP, reaper->list_resume, SILT_SCAN_KEYS,
                           enqueue_listed, reaper);
    if (result != FULL)
        reaper->list_resume = 0;
    if (is_out_of_reach(result))
        start_afresh(reaper);
    return result < 0 ? result : 1;
}

static int delete_item(void *context, const struct silt_item *item) {
    struct reaper *reaper = context;
    silt_batch_delete(reaper->batch, item->key);
    reaper->orphan_resume = item->resume;
    return ++reaper->batched == BATCH_ITEMS ? FULL : 0;
}

/* An orphan that cannot be emptied stays on the list, for the next opening. */
static int delete_some(struct reaper *reaper) {
    silt_batch_clear(reaper->batch);
    reaper->batched = 0;
    int result = silt_scan(reaper->meta->db, reaper->orphan, reaper->orphan_resume, SILT_SCAN_KEYS,
                           delete_item, reaper);
    struct key_space space;
    if (result == 0)
        silt_batch_delete(reaper->batch, key_of_orphan(reaper->orphan, &space));
    int error = result < 0 ? result : silt_write(reaper->meta->db, reaper->batch, SILT_WRITE_FREES);
    if (is_out_of_reach(error))
        reaper->orphan_resume = 0;
    else if (error || result == 0)
        reaper->orphan = 0;
    reaper->progress += !error;
    deletions_add(&reaper->meta->deletions, error ? 0 : reaper->batched * CHUNK_BYTES);
    return error ? error : 1;
}

static int review(struct reaper *reaper) {
    int error = volume_review(reaper->meta);
    reaper->must_review = error != 0;
    return error ? error : 1;
}

/* Returns 0 if there was nothing to do. */
static int step(struct reaper *reaper) {
    fair_lock(&reaper->work_lock);
    int result = 0;
    if (reaper->must_review)
        result = review(reaper);
    else if (!reaper->orphan)
        result = find_work(reaper);
    else if (!volume_must_keep_garbage(reaper->meta))
        result = delete_some(reaper);
    fair_unlock(&reaper->work_lock);
    return result;
}

static bool background_step(void *context) {
    int result = step(context);
    return result != 0 && !is_out_of_reach(result);
}

int reaper_finish_by(struct reaper *reaper, uint64_t deadline_ms) {
    int error = 0;
    for (int result; clock_ms() < deadline_ms && (result = step(reaper)) != 0;) {
        if (is_out_of_reach(result))
            return result;
        error = error == 0 && result < 0 ? result : error;
    }
    return error;
}

int reaper_finish(struct reaper *reaper) {
    return reaper_finish_by(reaper, UINT64_MAX);
}

void reaper_add(struct reaper *reaper, uint64_t ino) {
    enqueue(reaper, ino);
    worker_kick(reaper->worker);
}

/* What it had in mind may no longer be an orphan, if the tree has been replaced. */
void reaper_wake(struct reaper *reaper) {
    fair_lock(&reaper->work_lock);
    start_afresh(reaper);
    reaper->must_review = false;
    fair_unlock(&reaper->work_lock);
    worker_kick(reaper->worker);
}

void reaper_review_later(struct reaper *reaper) {
    fair_lock(&reaper->work_lock);
    reaper->must_review = true;
    fair_unlock(&reaper->work_lock);
}

uint64_t reaper_progress(const struct reaper *reaper) {
    return reaper->progress;
}

int reaper_start(struct meta *meta, struct reaper **reaper) {
    struct reaper *made = *reaper = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct reaper){.meta = meta,
                            .queue_lock = PTHREAD_MUTEX_INITIALIZER,
                            .list_unread = true,
                            .work_lock = FAIR_LOCK_INITIALIZER,
                            .batch = silt_batch_new(meta->db)};
    if (!made->batch)
        return -ENOMEM;
    if (meta->options.read_only || meta->options.foreground)
        return 0;
    return worker_start("siltfs-reap", background_step, made, RECHECK_MS, &made->worker);
}

void reaper_stop(struct reaper *reaper) {
    if (!reaper)
        return;
    worker_stop(reaper->worker);
    silt_batch_free(reaper->batch);
    free(reaper);
}
