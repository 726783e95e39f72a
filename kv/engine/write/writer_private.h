/* The writer's state, shared by the files that append, sync, commit and replay. */
#ifndef SILT_WRITER_PRIVATE_H
#define SILT_WRITER_PRIVATE_H

#include <pthread.h>

#include "kv/engine/write/writer.h"

struct writer {
    struct manifest *manifest;
    struct storage *storage;
    struct cache *cache;
    struct packer *packer;
    batch_shelf spare_batch;
    struct log_replay replay;

    /* A view is published only under this lock, so its holder too may use manifest_view. */
    pthread_mutex_t write_lock;
    _Atomic uint64_t sequence;
    _Atomic uint64_t user_bytes;
    bool draft_is_open;

    pthread_mutex_t sync_lock; /* taken before write_lock */
    uint64_t synced_sequence;
    bool witnesses_unsynced;
    bool witness_missing; /* one could not be written, which hides all later ones */
    struct worker *syncer;
};

#endif
