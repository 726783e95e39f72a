/* An open database, as the files of the engine share it.
 *
 * Lock order: work_lock, pins_lock, sync_lock, write_lock, then any one of view_lock, a table's, a
 * cache partition's and a log index's. Readers take only view_lock, and only to retain the view.
 *
 * Invariants:
 * 1. The published view is the one that the superblock names. So space is freed, by the last
 *    release of an old view, only once no durable manifest needs it.
 * 2. Only the holder of work_lock allocates space or publishes a view. It may use `view` freely,
 *    and so may the holder of write_lock.
 * 3. The frozen logs come before the others, and batches go to the first log that is not frozen. */
#ifndef SILT_ENGINE_H
#define SILT_ENGINE_H

#include "kv/base/fair_lock.h"
#include "kv/base/worker.h"
#include "kv/engine/view.h"
#include "kv/store/table/table_memory.h"

enum { CACHED_VALUE_MAX_BYTES = 8 << 10 };

struct silt_snapshot {
    struct silt *db;
    struct silt_snapshot_info info;
    bool is_draft;
    struct silt_snapshot *next; /* among the open ones */
};

struct silt {
    struct silt_options options;
    struct image image;
    struct cache *cache;
    struct table_memory table_memory;
    batch_shelf spare_batch;

    pthread_mutex_t view_lock;
    struct view *view;
    _Atomic uint32_t view_count;

    pthread_mutex_t write_lock;
    _Atomic uint64_t sequence;    /* of the last batch */
    _Atomic uint64_t cache_clock; /* counts whatever has changed what plain reads see */
    bool draft_is_open;           /* changed under pins_lock as well */

    pthread_mutex_t pins_lock;
    struct silt_snapshot *open_snapshots;
    _Atomic uint64_t horizon;

    pthread_mutex_t sync_lock;
    uint64_t synced_sequence;
    bool witnesses_unsynced;
    bool witness_missing; /* one could not be written, which hides all later ones */
    _Atomic uint64_t witnessed_sequence;

    struct fair_lock work_lock;
    struct log_replay replay; /* what opening found, until it is repaired */
    _Atomic uint64_t last_log_value_bytes;
    _Atomic uint32_t hurried; /* callers for whom background work gives way */
    bool works_in_background;
    bool holding_still;
    bool old_root_in_use;   /* by a copy of the image, perhaps */
    uint64_t seen_sequence; /* and when it was first seen, to tell idleness */
    uint64_t seen_ms;

    uint64_t merges_when_trimmed; /* the maintainer's own */
    struct worker *maintainer;
    struct worker *committer;

    _Atomic uint64_t gets;
    _Atomic uint64_t cache_hits;
    _Atomic uint64_t user_bytes;
    _Atomic uint64_t user_bytes_at_rest; /* when it was last idle, or compacted */
    _Atomic uint64_t conversions;
    _Atomic uint64_t merges;
};

/* Returns the current view, to be released. */
struct view *engine_view(struct silt *db);

/* What a reader of a snapshot, or with null of the present, sees of a view. */
static inline struct visibility engine_visibility(const struct view *view,
                                                  const struct silt_snapshot *at) {
    if (!at)
        return timeline_present(&view->timeline);
    return timeline_visibility(&view->timeline, at->is_draft ? UINT64_MAX : at->info.sequence);
}

/* Under a cap on index memory, makes room for parts that have been refused it, now and then. */
void engine_tend_memory(struct silt *db);

/* Tells the cap what a new view needs, and makes way for that. */
void engine_budget_memory(struct silt *db, const struct view *view);

/* -EROFS if space may not be freed, nor data moved. Needs work_lock. */
int engine_may_work(struct silt *db);

/* Settles, stores and publishes an edited view, and takes it over even on failure. Needs
 * work_lock. */
int engine_commit(struct silt *db, struct view *next);

/* The same, for a view in which plain reads see something else. */
int engine_commit_leap(struct silt *db, struct view *next);

/* Commits the view as it is, which replaces both manifests and superblocks. Needs work_lock. */
int engine_recommit(struct silt *db);

/* Brings the superblock's marks up to date. It frees and moves nothing. Needs work_lock. */
int engine_restamp(struct silt *db);

/* Waits, for a while, until old views have let go of their space. Needs work_lock. */
void engine_await_readers(struct silt *db);

/* An error as callers of the library see it. */
int engine_public_error(int error);

#endif
