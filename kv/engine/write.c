/* The write path: append to a log that has room, or else do the work that makes room. */
#include <errno.h>

#include "kv/engine/engine.h"
#include "kv/engine/maintain.h"

struct silt_batch *silt_batch_new(struct silt *db) {
    return batch_new(&db->image);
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
    int error = log_store_append(view->logs[taker], batch, db->sequence + 1);
    if (!error) {
        db->sequence++;
        db->user_bytes += batch_size(batch)->user_bytes;
    } else if (error != -ENOMEM) {
        /* Part of the batch may be there, and must not be completed by another's frames. */
        log_store_freeze(view->logs[taker]);
    }
    return error;
}

static int try_append(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    pthread_mutex_lock(&db->write_lock);
    struct view *view = engine_view(db);
    int error = db->image.read_only ? -EROFS : append(db, view, batch, mode);
    pthread_mutex_unlock(&db->write_lock);
    view_release(view);
    return error;
}

int silt_write(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode) {
    int error = batch_error(batch);
    if (error || batch_size(batch)->records == 0)
        return error;
    error = try_append(db, batch, mode);
    if (error != -EAGAIN)
        return error;

    fair_lock(&db->work_lock);
    while ((error = try_append(db, batch, mode)) == -EAGAIN) {
        error = maintain_make_room(db, batch, mode);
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
