/* What snapshots and drafts share, and the horizon. */
#include <stdlib.h>

#include "kv/engine/version/versions_private.h"

struct versions *versions_new(struct manifest *manifest, struct writer *writer) {
    struct versions *versions = malloc(sizeof *versions);
    if (versions)
        *versions = (struct versions){.manifest = manifest,
                                      .writer = writer,
                                      .pins_lock = PTHREAD_MUTEX_INITIALIZER,
                                      .is_reader = manifest_env(manifest)->storage->read_only};
    return versions;
}

void versions_free(struct versions *versions) {
    free(versions);
}

int versions_begin_edit(struct versions *versions) {
    manifest_lock_urgently(versions->manifest);
    return manifest_may_edit(versions->manifest);
}

int versions_end_edit(struct versions *versions, int error) {
    manifest_unlock(versions->manifest);
    manifest_notify(versions->manifest);
    return error;
}

/* The sync leaves witnesses, so that nothing before a boundary can pass for a torn tail. */
/* A forger can put an earlier root back. If that named the log of later batches, they would be read
 * by its timeline, and those of a draft would show. */
int versions_commit(struct versions *versions, struct view *next, int error, bool changes_reads) {
    if (!error && manifest_keyring(versions->manifest))
        writer_freeze_logs(versions->writer);
    if (!error)
        error = next ? writer_sync(versions->writer) : -ENOMEM;
    if (!error)
        return (changes_reads ? writer_commit_changing_reads : writer_commit)(versions->writer,
                                                                              next);
    view_release(next);
    return error;
}

/* A batch that is written during the commit must come after it, so there is no log to take it. */
int versions_void_after(struct versions *versions, struct timeline *timeline, uint64_t sequence) {
    writer_freeze_logs(versions->writer);
    const struct storage *storage = manifest_env(versions->manifest)->storage;
    return timeline_void(timeline, (struct void_span){sequence, writer_sequence(versions->writer),
                                                      storage->next_segment_id});
}

int versions_add_open(struct versions *versions, const struct silt_snapshot_info *info,
                      bool is_draft, struct silt_snapshot **snapshot) {
    struct silt_snapshot *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct silt_snapshot){versions,
                                   *info,
                                   is_draft,
                                   versions->open_snapshots,
                                   versions->is_reader,
                                   versions->is_reader ? manifest_retain_view(versions->manifest)
                                                       : NULL};
    *snapshot = versions->open_snapshots = made;
    return 0;
}

bool versions_has_snapshots(struct versions *versions) {
    pthread_mutex_lock(&versions->pins_lock);
    bool has = timeline_count(versions_timeline(versions)) > 0 || versions->open_snapshots;
    pthread_mutex_unlock(&versions->pins_lock);
    return has;
}

uint64_t versions_sequence(struct versions *versions) {
    uint64_t sequence = writer_sequence(versions->writer);
    struct view *view = manifest_retain_view(versions->manifest);
    sequence = min_u64(sequence, timeline_visibility(&view->timeline, AT_PRESENT).limit);
    view_release(view);
    return sequence;
}

int versions_set_horizon(struct versions *versions, uint64_t sequence) {
    struct manifest *manifest = versions->manifest;
    if (sequence != SILT_NO_HORIZON && sequence >= manifest_horizon(manifest)) {
        manifest_set_horizon(manifest, sequence);
        return 0;
    }
    int error = versions_begin_edit(versions);
    if (!error) {
        manifest_set_horizon(manifest, sequence);
        error = manifest_store_marks(manifest);
    }
    struct storage *storage = manifest_env(manifest)->storage;
    error = versions_end_edit(versions, error ? error : storage->ops->sync(storage));
    return error ? error : storage_upload(storage, UPLOAD_IF_ASKED);
}
