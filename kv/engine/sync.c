/* Group commit. A witness is written only after the sync that it vouches for, so one that is found
 * whole is always true. It becomes durable itself with the next sync. */
#include "kv/engine/sync.h"

#include <errno.h>

/* Needs sync_lock. */
static int sync_and_witness(struct silt *db) {
    struct log_witness witnesses[VIEW_LOGS_MAX] = {0};
    pthread_mutex_lock(&db->write_lock);
    struct view *view = engine_view(db);
    uint64_t sequence = db->sequence;
    bool all_taken = true;
    for (size_t i = 0; i < view->log_count; i++) {
        all_taken &= log_store_take_witness(view->logs[i], &witnesses[i]);
        log_store_zero_ahead(view->logs[i]);
    }
    pthread_mutex_unlock(&db->write_lock);

    int error = image_sync(&db->image);
    if (!error) {
        db->synced_sequence = sequence;
        db->witnesses_unsynced = false;
    }
    for (size_t i = 0; i < view->log_count; i++) {
        /* The batches are durable whether or not this succeeds. */
        if (!error && witnesses[i].bytes.size) {
            bool written = log_store_write_witness(view->logs[i], &witnesses[i]) == 0;
            db->witnesses_unsynced |= written;
            db->witness_missing |= !written;
        }
        buffer_free(&witnesses[i].bytes);
    }
    if (!error && all_taken && !db->witness_missing)
        db->witnessed_sequence = sequence;
    view_release(view);
    return error;
}

int silt_sync(struct silt *db) {
    uint64_t wanted = db->sequence;
    pthread_mutex_lock(&db->sync_lock);
    int error = db->synced_sequence < wanted ? sync_and_witness(db) : 0;
    pthread_mutex_unlock(&db->sync_lock);
    return error;
}

int sync_outstanding(struct silt *db) {
    pthread_mutex_lock(&db->sync_lock);
    bool outstanding = db->synced_sequence < db->sequence || db->witnesses_unsynced;
    int error = outstanding ? sync_and_witness(db) : 0;
    pthread_mutex_unlock(&db->sync_lock);
    return error;
}
