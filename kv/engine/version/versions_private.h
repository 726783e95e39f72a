/* The open snapshots, and the steps that every edit of the timeline takes. */
#ifndef SILT_VERSIONS_PRIVATE_H
#define SILT_VERSIONS_PRIVATE_H

#include <pthread.h>

#include "kv/engine/version/versions.h"

struct silt_snapshot {
    struct versions *versions;
    struct silt_snapshot_info info;
    bool is_draft;
    struct silt_snapshot *next; /* among the open ones */

    /* A reader cannot keep the writer from dropping a version, so it holds on to the last view that
     * had it. Only then is it bound, and the view may change under pins_lock. */
    bool is_bound;
    struct view *view;
};

/* What a follower has found, and not yet gone on to. */
struct outlook {
    bool is_behind; /* storage has caught up further than the current view */
    const struct silt_snapshot *snapshot;
    struct log_replay replay;
    uint64_t horizon;
    char label[SILT_LABEL_MAX + 1];
};

struct versions {
    struct manifest *manifest;
    struct writer *writer;
    pthread_mutex_t pins_lock;
    struct silt_snapshot *open_snapshots;
    bool is_reader;
    struct outlook outlook; /* its snapshot needs pins_lock */
};

/* Needs the edit lock. */
static inline const struct timeline *versions_timeline(const struct versions *versions) {
    return &manifest_view(versions->manifest)->timeline;
}

/* Takes the edit lock, whatever it returns. A merge in the background gives way, and is done again
 * later. */
int versions_begin_edit(struct versions *versions);

/* Lets go of it, and returns `error`. */
int versions_end_edit(struct versions *versions, int error);

/* Commits `next`, which is null if memory was short, unless `error` is set. Takes it over. */
int versions_commit(struct versions *versions, struct view *next, int error, bool changes_reads);

/* Rolls back, in an edited timeline, every batch after this one. */
int versions_void_after(struct versions *versions, struct timeline *timeline, uint64_t sequence);

/* Needs pins_lock. */
int versions_add_open(struct versions *versions, const struct silt_snapshot_info *info,
                      bool is_draft, struct silt_snapshot **snapshot);

int snapshot_set_name(struct silt_snapshot_info *info, const char *name);

#endif
