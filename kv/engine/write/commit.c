/* Bringing in a new view, between two batches. */
#include "kv/engine/write/writer_private.h"

enum { READER_PATIENCE_MS = 5000, READER_POLL_US = 200 };

/* Returns the view that it replaces. */
static struct view *publish(struct writer *writer, struct view *next, bool changes_reads) {
    pthread_mutex_lock(&writer->write_lock);
    if (changes_reads)
        cache_invalidate_all(writer->cache, cache_clock(writer->cache) + 1);
    struct view *replaced = manifest_publish(writer->manifest, next);
    if (changes_reads)
        cache_tick(writer->cache);
    pthread_mutex_unlock(&writer->write_lock);
    return replaced;
}

static int commit(struct writer *writer, struct view *next, bool changes_reads) {
    int error = manifest_store(writer->manifest, next);
    manifest_retire(writer->manifest, error ? next : publish(writer, next, changes_reads));
    return error;
}

int writer_commit(struct writer *writer, struct view *next) {
    return commit(writer, next, false);
}

int writer_commit_changing_reads(struct writer *writer, struct view *next) {
    return commit(writer, next, true);
}

/* Nothing is left for a sync to do. */
void writer_adopt(struct writer *writer, struct view *next, const struct log_replay *replay) {
    pthread_mutex_lock(&writer->sync_lock);
    struct view *replaced = publish(writer, next, true);
    writer->replay = *replay;
    writer->sequence = writer->synced_sequence = replay->sequence;
    pthread_mutex_unlock(&writer->sync_lock);
    manifest_retire(writer->manifest, replaced);
}

int writer_recommit(struct writer *writer) {
    struct view *next = view_copy(manifest_view(writer->manifest));
    return next ? writer_commit(writer, next) : -ENOMEM;
}

/* A sync holds a view for as long as it takes, which may be past all patience. */
void writer_await_old_views(struct writer *writer) {
    pthread_mutex_lock(&writer->sync_lock);
    pthread_mutex_unlock(&writer->sync_lock);
    uint64_t deadline_ms = clock_ms() + READER_PATIENCE_MS;
    while (manifest_view_count(writer->manifest) > 1 && clock_ms() < deadline_ms)
        clock_sleep_us(READER_POLL_US);
}
