/* Named snapshots, rollback, and open snapshots. */
#include <stdlib.h>
#include <time.h>

#include "kv/base/entropy.h"
#include "kv/engine/version/versions_private.h"

int snapshot_set_name(struct silt_snapshot_info *info, const char *name) {
    size_t size = strlen(name);
    if (size == 0 || size > SILT_SNAPSHOT_NAME_MAX)
        return size ? -ENAMETOOLONG : -EINVAL;
    memcpy(info->name, name, size + 1);
    return 0;
}

/* Returns the last batch that plain reads see, and keeps later ones out of its log. */
static uint64_t pin_present(struct versions *versions) {
    const struct timeline *timeline = versions_timeline(versions);
    return timeline->has_draft ? timeline->draft_base : writer_draw_boundary(versions->writer);
}

/* ---- Named snapshots ---- */

static int create(struct versions *versions, struct silt_snapshot_info *info) {
    if (timeline_find(versions_timeline(versions), info->name))
        return -EEXIST;
    info->sequence = pin_present(versions);
    struct view *next = view_copy(manifest_view(versions->manifest));
    return versions_commit(versions, next, next ? timeline_add(&next->timeline, info) : 0, false);
}

int versions_snapshot_create(struct versions *versions, const char *name) {
    struct silt_snapshot_info info = {.seconds = time(NULL)};
    int error = snapshot_set_name(&info, name);
    if (!error)
        error = entropy_draw(&manifest_env(versions->manifest)->storage->reporter, info.id,
                             sizeof info.id);
    if (error)
        return error;
    error = versions_begin_edit(versions);
    return versions_end_edit(versions, error ? error : create(versions, &info));
}

typedef int snapshot_edit(struct versions *versions, struct timeline *timeline,
                          struct silt_snapshot_info *snapshot);

static int edit_named(struct versions *versions, const char *name, snapshot_edit *edit,
                      bool changes_reads) {
    int error = versions_begin_edit(versions);
    if (changes_reads)
        pthread_mutex_lock(&versions->pins_lock); /* so that none is opened as it is discarded */

    struct view *next = error ? NULL : view_copy(manifest_view(versions->manifest));
    if (next) {
        struct silt_snapshot_info *snapshot = timeline_find(&next->timeline, name);
        error = snapshot ? edit(versions, &next->timeline, snapshot) : -ENOENT;
    }
    error = versions_commit(versions, next, error, changes_reads);
    if (changes_reads)
        pthread_mutex_unlock(&versions->pins_lock);
    return versions_end_edit(versions, error);
}

static int forget(struct versions *versions, struct timeline *timeline,
                  struct silt_snapshot_info *snapshot) {
    (void)versions;
    timeline_remove(timeline, snapshot);
    return 0;
}

int versions_snapshot_delete(struct versions *versions, const char *name) {
    return edit_named(versions, name, forget, false);
}

static int mark_damaged(struct versions *versions, struct timeline *timeline,
                        struct silt_snapshot_info *snapshot) {
    (void)versions, (void)timeline;
    snapshot->is_damaged = true;
    return 0;
}

int versions_snapshot_mark_damaged(struct versions *versions, const char *name) {
    return edit_named(versions, name, mark_damaged, false);
}

int versions_mark_damaged_after(struct versions *versions, uint64_t sequence) {
    if (timeline_count(versions_timeline(versions)) == 0)
        return 0;
    struct view *next = view_copy(manifest_view(versions->manifest));
    for (size_t i = 0; next && i < timeline_count(&next->timeline); i++) {
        struct silt_snapshot_info *snapshot = timeline_at(&next->timeline, i);
        snapshot->is_damaged |= snapshot->sequence > sequence;
    }
    return next ? writer_commit(versions->writer, next) : -ENOMEM;
}

static int roll_back(struct versions *versions, struct timeline *timeline,
                     struct silt_snapshot_info *snapshot) {
    for (const struct silt_snapshot *open = versions->open_snapshots; open; open = open->next) {
        if (open->is_draft || open->info.sequence > snapshot->sequence)
            return -EBUSY;
    }
    timeline->snapshots.size = (size_t)((uint8_t *)(snapshot + 1) - timeline->snapshots.data);
    timeline->rollbacks++;
    return versions_void_after(versions, timeline, snapshot->sequence);
}

int versions_snapshot_rollback(struct versions *versions, const char *name) {
    return edit_named(versions, name, roll_back, true);
}

/* ---- Open snapshots ---- */

static int open_present(struct versions *versions, struct silt_snapshot **snapshot) {
    versions_begin_edit(versions);
    struct silt_snapshot_info info = {.sequence = pin_present(versions)};
    pthread_mutex_lock(&versions->pins_lock);
    int error = versions_add_open(versions, &info, false, snapshot);
    pthread_mutex_unlock(&versions->pins_lock);
    return versions_end_edit(versions, error);
}

int versions_snapshot_open(struct versions *versions, const char *name,
                           struct silt_snapshot **snapshot) {
    if (!name)
        return open_present(versions, snapshot);
    pthread_mutex_lock(&versions->pins_lock);
    struct view *view = manifest_retain_view(versions->manifest);
    const struct silt_snapshot_info *info = timeline_find(&view->timeline, name);
    int error = info ? versions_add_open(versions, info, false, snapshot) : -ENOENT;
    view_release(view);
    pthread_mutex_unlock(&versions->pins_lock);
    return error;
}

void snapshot_close(struct silt_snapshot *snapshot) {
    if (!snapshot)
        return;
    struct versions *versions = snapshot->versions;
    pthread_mutex_lock(&versions->pins_lock);
    struct silt_snapshot **link = &versions->open_snapshots;
    while (*link != snapshot)
        link = &(*link)->next;
    *link = snapshot->next;
    if (snapshot->is_draft)
        writer_set_draft_open(versions->writer, false);
    if (versions->outlook.snapshot == snapshot)
        versions->outlook.snapshot = NULL;
    pthread_mutex_unlock(&versions->pins_lock);
    view_release(snapshot->view);
    free(snapshot);
}

const struct silt_snapshot_info *snapshot_describe(const struct silt_snapshot *snapshot) {
    return &snapshot->info;
}

struct storage *snapshot_storage(const struct silt_snapshot *snapshot) {
    return manifest_env(snapshot->versions->manifest)->storage;
}

uint64_t snapshot_at(const struct silt_snapshot *snapshot) {
    if (!snapshot)
        return AT_PRESENT;
    return snapshot->is_draft ? AT_LATEST : snapshot->info.sequence;
}

struct vantage snapshot_vantage(const struct silt_snapshot *snapshot) {
    struct vantage vantage = {snapshot_at(snapshot), NULL};
    if (snapshot && snapshot->is_bound) {
        pthread_mutex_lock(&snapshot->versions->pins_lock);
        vantage.view = view_retain(snapshot->view);
        pthread_mutex_unlock(&snapshot->versions->pins_lock);
    }
    return vantage;
}
