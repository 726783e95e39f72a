/* The write path: append to a log that has room, or else do the work that makes room. */
#include <errno.h>

#include "kv/engine/engine.h"
#include "kv/engine/maintain.h"
#include "kv/engine/snapshot.h"

struct silt_batch *silt_batch_new(struct silt *db) {
    return batch_new(&db->image, &db->spare_batch);
}

/* Returns a mask, by distance from the batch's end, of the changes whose keys were cached or should
 * be. Going backwards, that can only be the last change to a key. */
static uint64_t invalidate_cached(struct silt *db, const struct silt_batch *batch) {
    uint64_t count = batch_size(batch)->records, cached = 0;
    for (uint64_t back = 0; back < count; back++) {
        struct value_pointer pointer;
        struct record record = batch_record(batch, count - 1 - back, &pointer);
        bool was_cached = cache_invalidate(db->cache, record.key.position, db->cache_clock + 1);
        if (back < 64 && (was_cached || batch_will_be_read(batch, count - 1 - back)))
            cached |= (uint64_t)1 << back;
    }
    return cached;
}

/* What was worth caching before a write still is. The rest would only crowd it out. */
static void refresh_cached(struct silt *db, const struct silt_batch *batch, uint64_t cached) {
    for (; cached; cached &= cached - 1) {
        struct value_pointer pointer;
        uint64_t back = (uint64_t)__builtin_ctzll(cached);
        struct record record = batch_record(batch, batch_size(batch)->records - 1 - back, &pointer);
        if (record.kind == RECORD_VALUE && record.value.size <= CACHED_VALUE_MAX_BYTES)
            cache_offer(db->cache, &record.key, record.value, db->cache_clock);
    }
}

/* Needs write_lock. -EAGAIN if no log takes the batch. */
static int append(struct silt *db, const struct view *view, const struct silt_batch *batch,
                  enum silt_write_mode mode) {
    size_t taker = 0;
    while (taker < view->log_count && !log_store_accepts(view->logs[taker], batch, mode))
        taker++;
    if (taker == view->log_count)
        return -EAGAIN;

    for (size_t i = 0; i < taker; i++) {
        if (!log_store_is_frozen(view->logs[i])) {
            log_store_freeze(view->logs[i]);
            worker_kick(db->maintainer);
        }
    }
    struct value_pointer unused;
    cache_prefetch(db->cache, batch_record(batch, 0, &unused).key.position);
    int error = log_store_append(view->logs[taker], batch, db->sequence + 1);
    if (!error) {
        uint64_t cached = invalidate_cached(db, batch);
        log_store_publish(view->logs[taker]);
        db->sequence++;
        db->cache_clock++;
        db->user_bytes += batch_size(batch)->user_bytes;
        refresh_cached(db, batch, mode == SILT_WRITE_DRAFT ? 0 : cached);
    } else if (error != -ENOMEM) {
        /* Part of the batch may be there, and must not be completed by another's frames. */
        log_store_freeze(view->logs[taker]);
    }
    return error;
}

/* -EINPROGRESS if a closed draft is in the way. Needs write_lock. */
static int check_draft(const struct silt *db, const struct silt_batch *batch,
                       enum silt_write_mode mode) {
    bool has_draft = db->view->timeline.has_draft;
    if (mode == SILT_WRITE_DRAFT)
        return db->draft_is_open && has_draft ? 0 : -EINVAL;
    if (batch_size(batch)->local_records == batch_size(batch)->records)
        return 0;
    if (db->draft_is_open)
        return -EBUSY;
    return has_draft ? -EINPROGRESS : 0;
}

static int try_append(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    pthread_mutex_lock(&db->write_lock);
    int error = db->image.read_only ? -EROFS : check_draft(db, batch, mode);
    if (!error)
        error = append(db, db->view, batch, mode);
    pthread_mutex_unlock(&db->write_lock);
    return error;
}

int silt_write(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    int error = batch_error(batch);
    if (error || batch_size(batch)->records == 0)
        return error;
    error = try_append(db, batch, mode);
    if (error != -EAGAIN && error != -EINPROGRESS)
        return error;

    fair_lock(&db->work_lock);
    while ((error = try_append(db, batch, mode)) == -EAGAIN || error == -EINPROGRESS) {
        error = error == -EAGAIN ? maintain_make_room(db, batch, mode) : snapshot_discard_draft(db);
        if (error)
            break;
    }
    fair_unlock(&db->work_lock);
    worker_kick(db->maintainer);
    return engine_public_error(error);
}

int silt_put(struct silt *db, struct silt_key key, const void *value, size_t size) {
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, key, value, size);
    int error = silt_write(db, batch, SILT_WRITE_ADDS);
    silt_batch_free(batch);
    return error;
}

int silt_delete(struct silt *db, struct silt_key key) {
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_delete(batch, key);
    int error = silt_write(db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    return error;
}
