/* Appending a batch to a log that has room, and keeping the cache true. */
#include "kv/engine/write/writer_private.h"

struct silt_batch *writer_new_batch(struct writer *writer) {
    return batch_new(manifest_env(writer->manifest), writer->packer, &writer->spare_batch);
}

/* Returns a mask, by distance from the batch's end, of the changes whose keys were cached or should
 * be. Going backwards, that can only be the last change to a key. */
static uint64_t invalidate_cached(struct cache *cache, const struct silt_batch *batch) {
    uint64_t count = batch_size(batch)->records, cached = 0;
    for (uint64_t back = 0; back < count; back++) {
        struct value_pointer pointer;
        struct record record = batch_record(batch, count - 1 - back, &pointer);
        bool was_cached = cache_invalidate(cache, record.key.position, cache_clock(cache) + 1);
        if (back < 64 && (was_cached || batch_will_be_read(batch, count - 1 - back)))
            cached |= (uint64_t)1 << back;
    }
    return cached;
}

/* What was worth caching before a write still is. The rest would only crowd it out. */
static void refresh_cached(struct cache *cache, const struct silt_batch *batch, uint64_t cached) {
    for (; cached; cached &= cached - 1) {
        struct value_pointer pointer;
        uint64_t back = (uint64_t)__builtin_ctzll(cached);
        struct record record = batch_record(batch, batch_size(batch)->records - 1 - back, &pointer);
        if (record.kind == RECORD_VALUE && record.value.size <= CACHED_VALUE_MAX_BYTES)
            cache_offer(cache, &record.key, record.value, cache_clock(cache));
    }
}

/* Needs write_lock. */
static int append(struct writer *writer, const struct view *view, const struct silt_batch *batch,
                  enum silt_write_mode mode) {
    size_t taker = 0;
    while (taker < view->log_count && !log_store_accepts(view->logs[taker], batch, mode))
        taker++;
    if (taker == view->log_count)
        return -EAGAIN;

    for (size_t i = 0; i < taker; i++) {
        if (!log_store_is_frozen(view->logs[i])) {
            log_store_freeze(view->logs[i]);
            manifest_notify(writer->manifest);
        }
    }
    struct value_pointer unused;
    cache_prefetch(writer->cache, batch_record(batch, 0, &unused).key.position);
    int error = log_store_append(view->logs[taker], batch, writer->sequence + 1);
    if (!error) {
        uint64_t cached = invalidate_cached(writer->cache, batch);
        log_store_publish(view->logs[taker]);
        writer->sequence++;
        cache_tick(writer->cache);
        writer->user_bytes += batch_size(batch)->user_bytes;
        refresh_cached(writer->cache, batch, mode == SILT_WRITE_DRAFT ? 0 : cached);
    } else if (error != -ENOMEM) {
        /* Part of the batch may be there, and must not be completed by another's frames. */
        log_store_freeze(view->logs[taker]);
    }
    return error;
}

/* Needs write_lock. */
static int check_draft(const struct writer *writer, const struct view *view,
                       const struct silt_batch *batch, enum silt_write_mode mode) {
    bool has_draft = view->timeline.has_draft;
    if (mode == SILT_WRITE_DRAFT)
        return writer->draft_is_open && has_draft ? 0 : -EINVAL;
    if (batch_size(batch)->local_records == batch_size(batch)->records)
        return 0;
    if (writer->draft_is_open)
        return -EBUSY;
    return has_draft ? -EINPROGRESS : 0;
}

int writer_append(struct writer *writer, const struct silt_batch *batch,
                  enum silt_write_mode mode) {
    pthread_mutex_lock(&writer->write_lock);
    const struct view *view = manifest_view(writer->manifest);
    int error = writer->storage->read_only ? -EROFS : check_draft(writer, view, batch, mode);
    if (!error)
        error = append(writer, view, batch, mode);
    pthread_mutex_unlock(&writer->write_lock);
    return error;
}

uint64_t writer_sequence(const struct writer *writer) {
    return writer->sequence;
}

uint64_t writer_user_bytes(const struct writer *writer) {
    return writer->user_bytes;
}

void writer_set_draft_open(struct writer *writer, bool is_open) {
    pthread_mutex_lock(&writer->write_lock);
    writer->draft_is_open = is_open;
    pthread_mutex_unlock(&writer->write_lock);
}

/* ---- Logs ---- */

void writer_freeze_logs(struct writer *writer) {
    pthread_mutex_lock(&writer->write_lock);
    const struct view *view = manifest_view(writer->manifest);
    for (size_t i = 0; i < view->log_count; i++)
        log_store_freeze(view->logs[i]);
    pthread_mutex_unlock(&writer->write_lock);
}

uint64_t writer_draw_boundary(struct writer *writer) {
    pthread_mutex_lock(&writer->write_lock);
    const struct view *view = manifest_view(writer->manifest);
    bool freezes = false;
    for (size_t i = view->log_count; i-- > 0;) {
        freezes |= log_store_last_sequence(view->logs[i]) > 0;
        if (freezes)
            log_store_freeze(view->logs[i]);
    }
    uint64_t sequence = writer->sequence;
    pthread_mutex_unlock(&writer->write_lock);
    return sequence;
}

void writer_measure_logs(struct writer *writer, const struct view *view,
                         struct log_usage usages[VIEW_LOGS_MAX]) {
    pthread_mutex_lock(&writer->write_lock);
    for (size_t i = 0; i < view->log_count; i++)
        usages[i] = log_store_usage(view->logs[i]);
    pthread_mutex_unlock(&writer->write_lock);
}

struct log_ends writer_log_ends(struct writer *writer, const struct log_store *log) {
    pthread_mutex_lock(&writer->sync_lock);
    pthread_mutex_lock(&writer->write_lock);
    struct log_ends ends = log_store_ends(log);
    pthread_mutex_unlock(&writer->write_lock);
    pthread_mutex_unlock(&writer->sync_lock);
    return ends;
}
