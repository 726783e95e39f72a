/* Snapshots, rollback and drafts. Each is one edit of the timeline, and so one commit. What it
 * means for the records is left to readers, and to later merges. */
#include "kv/engine/snapshot.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

#include "kv/engine/maintain.h"

/* Takes work_lock. A merge in the background gives way, and is done again later. */
static int hurry(struct silt *db) {
    db->hurried++;
    fair_lock(&db->work_lock);
    db->hurried--;
    return engine_may_work(db);
}

static int leave(struct silt *db, int error) {
    fair_unlock(&db->work_lock);
    worker_kick(db->maintainer);
    return engine_public_error(error);
}

/* Sees to it that later batches go to another log, and returns the last one's number. */
static uint64_t draw_boundary(struct silt *db) {
    pthread_mutex_lock(&db->write_lock);
    bool freezes = false;
    for (size_t i = db->view->log_count; i-- > 0;) {
        freezes |= log_store_last_sequence(db->view->logs[i]) > 0;
        if (freezes)
            log_store_freeze(db->view->logs[i]);
    }
    uint64_t sequence = db->sequence;
    pthread_mutex_unlock(&db->write_lock);
    return sequence;
}

/* The sync leaves witnesses, so that nothing before a boundary can pass for a torn tail. */
static int commit(struct silt *db, struct view *next, int error, bool leaps) {
    if (!error)
        error = next ? silt_sync(db) : -ENOMEM;
    if (!error)
        return leaps ? engine_commit_leap(db, next) : engine_commit(db, next);
    view_release(next);
    return error;
}

static int set_name(struct silt_snapshot_info *info, const char *name) {
    size_t size = strlen(name);
    if (size == 0 || size > SILT_SNAPSHOT_NAME_MAX)
        return size ? -ENAMETOOLONG : -EINVAL;
    memcpy(info->name, name, size + 1);
    return 0;
}

/* ---- Named snapshots ---- */

static int create(struct silt *db, struct silt_snapshot_info *info) {
    const struct timeline *timeline = &db->view->timeline;
    if (timeline_find(timeline, info->name))
        return -EEXIST;
    info->sequence = timeline->has_draft ? timeline->draft_base : draw_boundary(db);
    struct view *next = view_copy(db->view);
    return commit(db, next, next ? timeline_add(&next->timeline, info) : 0, false);
}

int silt_snapshot_create(struct silt *db, const char *name) {
    struct silt_snapshot_info info = {.seconds = time(NULL)};
    int error = set_name(&info, name);
    if (!error && getrandom(info.id, sizeof info.id, 0) != sizeof info.id)
        error = -errno;
    if (error)
        return error;
    error = hurry(db);
    return leave(db, error ? error : create(db, &info));
}

typedef int snapshot_edit(struct silt *db, struct timeline *timeline,
                          struct silt_snapshot_info *snapshot);

static int edit_named(struct silt *db, const char *name, snapshot_edit *edit, bool leaps) {
    int error = hurry(db);
    if (leaps)
        pthread_mutex_lock(&db->pins_lock); /* so that none is opened as it is discarded */

    struct view *next = error ? NULL : view_copy(db->view);
    if (next) {
        struct silt_snapshot_info *snapshot = timeline_find(&next->timeline, name);
        error = snapshot ? edit(db, &next->timeline, snapshot) : -ENOENT;
    }
    error = commit(db, next, error, leaps);
    if (leaps)
        pthread_mutex_unlock(&db->pins_lock);
    return leave(db, error);
}

static int forget(struct silt *db, struct timeline *timeline, struct silt_snapshot_info *snapshot) {
    (void)db;
    timeline_remove(timeline, snapshot);
    return 0;
}

int silt_snapshot_delete(struct silt *db, const char *name) {
    return edit_named(db, name, forget, false);
}

static int mark_damaged(struct silt *db, struct timeline *timeline,
                        struct silt_snapshot_info *snapshot) {
    (void)db, (void)timeline;
    snapshot->is_damaged = true;
    return 0;
}

int silt_snapshot_mark_damaged(struct silt *db, const char *name) {
    return edit_named(db, name, mark_damaged, false);
}

/* A batch that is written during the commit must come after it, so there is no log to take it. */
static int void_after(struct silt *db, struct timeline *timeline, uint64_t sequence) {
    maintain_freeze_logs(db);
    return timeline_void(timeline,
                         (struct void_span){sequence, db->sequence, db->image.next_segment_id});
}

static int roll_back(struct silt *db, struct timeline *timeline,
                     struct silt_snapshot_info *snapshot) {
    for (const struct silt_snapshot *open = db->open_snapshots; open; open = open->next) {
        if (open->is_draft || open->info.sequence > snapshot->sequence)
            return -EBUSY;
    }
    timeline->snapshots.size = (size_t)((uint8_t *)(snapshot + 1) - timeline->snapshots.data);
    timeline->rollbacks++;
    return void_after(db, timeline, snapshot->sequence);
}

int silt_snapshot_rollback(struct silt *db, const char *name) {
    return edit_named(db, name, roll_back, true);
}

/* ---- Open snapshots ---- */

/* Needs pins_lock. */
static int add_open(struct silt *db, const struct silt_snapshot_info *info, bool is_draft,
                    struct silt_snapshot **snapshot) {
    struct silt_snapshot *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct silt_snapshot){db, *info, is_draft, db->open_snapshots};
    *snapshot = db->open_snapshots = made;
    return 0;
}

static int open_present(struct silt *db, struct silt_snapshot **snapshot) {
    hurry(db);
    const struct timeline *timeline = &db->view->timeline;
    struct silt_snapshot_info info = {.sequence = timeline->has_draft ? timeline->draft_base
                                                                      : draw_boundary(db)};
    pthread_mutex_lock(&db->pins_lock);
    int error = add_open(db, &info, false, snapshot);
    pthread_mutex_unlock(&db->pins_lock);
    return leave(db, error);
}

int silt_snapshot_open(struct silt *db, const char *name, struct silt_snapshot **snapshot) {
    if (!name)
        return open_present(db, snapshot);
    pthread_mutex_lock(&db->pins_lock);
    struct view *view = engine_view(db);
    const struct silt_snapshot_info *info = timeline_find(&view->timeline, name);
    int error = info ? add_open(db, info, false, snapshot) : -ENOENT;
    view_release(view);
    pthread_mutex_unlock(&db->pins_lock);
    return error;
}

static void set_draft_open(struct silt *db, bool is_open) {
    pthread_mutex_lock(&db->write_lock);
    db->draft_is_open = is_open;
    pthread_mutex_unlock(&db->write_lock);
}

void silt_snapshot_close(struct silt_snapshot *snapshot) {
    if (!snapshot)
        return;
    struct silt *db = snapshot->db;
    pthread_mutex_lock(&db->pins_lock);
    struct silt_snapshot **link = &db->open_snapshots;
    while (*link != snapshot)
        link = &(*link)->next;
    *link = snapshot->next;
    if (snapshot->is_draft)
        set_draft_open(db, false);
    pthread_mutex_unlock(&db->pins_lock);
    free(snapshot);
}

const struct silt_snapshot_info *silt_snapshot_describe(const struct silt_snapshot *snapshot) {
    return &snapshot->info;
}

/* ---- Drafts ---- */

/* Readers of older views would take the draft's batches for ordinary ones. */
static int start_draft(struct silt *db) {
    struct view *next = view_copy(db->view);
    if (next) {
        next->timeline.has_draft = true;
        next->timeline.draft_base = draw_boundary(db);
    }
    int error = commit(db, next, 0, false);
    if (!error)
        engine_await_readers(db);
    return error;
}

static int open_draft(struct silt *db, struct silt_snapshot **draft) {
    pthread_mutex_lock(&db->pins_lock);
    int error =
        db->draft_is_open ? -EBUSY : add_open(db, &(struct silt_snapshot_info){0}, true, draft);
    if (!error)
        set_draft_open(db, true);
    pthread_mutex_unlock(&db->pins_lock);
    if (error)
        return error;
    error = db->view->timeline.has_draft ? 0 : start_draft(db);
    (*draft)->info.sequence = db->view->timeline.draft_base;
    if (error) {
        silt_snapshot_close(*draft);
        *draft = NULL;
    }
    return error;
}

int silt_draft_open(struct silt *db, struct silt_snapshot **draft) {
    int error = hurry(db);
    return leave(db, error ? error : open_draft(db, draft));
}

static int apply_draft(struct silt *db, struct silt_snapshot_info *info) {
    if (!db->view->timeline.has_draft)
        return -EINVAL;
    struct view *next = view_copy(db->view);
    if (!next)
        return -ENOMEM;
    next->timeline.has_draft = false;
    info->sequence = draw_boundary(db);
    return commit(db, next, timeline_add(&next->timeline, info), true);
}

int silt_draft_commit(struct silt_snapshot *draft, const char *name,
                      const uint8_t id[SILT_SNAPSHOT_ID_BYTES], int64_t seconds) {
    struct silt_snapshot_info info = {.seconds = seconds};
    memcpy(info.id, id, sizeof info.id);
    int error = draft->is_draft ? set_name(&info, name) : -EINVAL;
    if (error)
        return error;
    error = hurry(draft->db);
    return leave(draft->db, error ? error : apply_draft(draft->db, &info));
}

int snapshot_discard_draft(struct silt *db) {
    pthread_mutex_lock(&db->pins_lock);
    int error = db->draft_is_open ? -EBUSY : engine_may_work(db);
    pthread_mutex_unlock(&db->pins_lock);
    if (error || !db->view->timeline.has_draft)
        return error;
    struct view *next = view_copy(db->view);
    return commit(db, next, next ? void_after(db, &next->timeline, next->timeline.draft_base) : 0,
                  false);
}

int silt_draft_discard(struct silt *db) {
    int error = hurry(db);
    return leave(db, error ? error : snapshot_discard_draft(db));
}

/* ---- Followers ---- */

uint64_t silt_sequence(struct silt *db) {
    uint64_t sequence = db->sequence;
    struct view *view = engine_view(db);
    sequence = min_u64(sequence, timeline_present(&view->timeline).limit);
    view_release(view);
    return sequence;
}

int silt_set_horizon(struct silt *db, uint64_t sequence) {
    if (sequence != SILT_NO_HORIZON && sequence >= db->horizon) {
        db->horizon = sequence;
        return 0;
    }
    int error = hurry(db);
    if (!error) {
        db->horizon = sequence;
        error = engine_restamp(db);
    }
    return leave(db, error ? error : image_sync(&db->image));
}
