/* Group commit. A witness is written only after the sync that it vouches for, so one that is found
 * whole is always true. It becomes durable itself with the next sync. */
#include "kv/engine/write/writer_private.h"

/* Needs sync_lock. */
static int sync_and_witness(struct writer *writer) {
    struct log_witness witnesses[VIEW_LOGS_MAX] = {0};
    pthread_mutex_lock(&writer->write_lock);
    struct view *view = manifest_retain_view(writer->manifest);
    uint64_t sequence = writer->sequence;
    bool all_taken = true;
    for (size_t i = 0; i < view->log_count; i++) {
        all_taken &= log_store_take_witness(view->logs[i], &witnesses[i]);
        log_store_prepare_for_syncs(view->logs[i]);
    }
    pthread_mutex_unlock(&writer->write_lock);

    int error = writer->storage->ops->sync(writer->storage);
    if (!error) {
        writer->synced_sequence = sequence;
        writer->witnesses_unsynced = false;
    }
    for (size_t i = 0; i < view->log_count; i++) {
        /* The batches are durable whether or not this succeeds. */
        if (witnesses[i].bytes.size) {
            bool written = !error && log_store_write_witness(view->logs[i], &witnesses[i]) == 0;
            writer->witnesses_unsynced |= written;
            writer->witness_missing |= !written;
        }
        buffer_free(&witnesses[i].bytes);
    }
    if (!error && all_taken && !writer->witness_missing)
        manifest_set_witnessed_sequence(writer->manifest, sequence);
    view_release(view);
    return error;
}

int writer_sync(struct writer *writer) {
    uint64_t wanted = writer->sequence;
    pthread_mutex_lock(&writer->sync_lock);
    int error = writer->synced_sequence < wanted ? sync_and_witness(writer) : 0;
    pthread_mutex_unlock(&writer->sync_lock);
    return error;
}

int writer_sync_outstanding(struct writer *writer) {
    pthread_mutex_lock(&writer->sync_lock);
    bool outstanding = writer->synced_sequence < writer->sequence || writer->witnesses_unsynced;
    int error = outstanding ? sync_and_witness(writer) : 0;
    pthread_mutex_unlock(&writer->sync_lock);
    return error;
}

static bool sync_step(void *context) {
    writer_sync_outstanding(context);
    return false;
}

/* Half the interval, to leave the other half for the sync itself. */
int writer_start_syncing(struct writer *writer, uint32_t commit_ms) {
    return worker_start("silt-commit", sync_step, writer, (uint32_t)divide_up(commit_ms, 2),
                        &writer->syncer);
}

void writer_stop_syncing(struct writer *writer) {
    worker_stop(writer->syncer);
    writer->syncer = NULL;
}
