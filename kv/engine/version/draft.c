/* Drafts: batches that plain reads do not see, until one commit shows them all. */
#include "kv/engine/version/versions_private.h"

/* Needs pins_lock. */
static bool is_open(const struct versions *versions) {
    const struct silt_snapshot *open = versions->open_snapshots;
    while (open && !open->is_draft)
        open = open->next;
    return open != NULL;
}

/* Readers of older views would take the draft's batches for ordinary ones. */
static int start(struct versions *versions) {
    struct view *next = view_copy(manifest_view(versions->manifest));
    if (next) {
        next->timeline.has_draft = true;
        next->timeline.draft_base = writer_draw_boundary(versions->writer);
    }
    int error = versions_commit(versions, next, 0, false);
    if (!error)
        writer_await_old_views(versions->writer);
    return error;
}

static int open_or_start(struct versions *versions, struct silt_snapshot **draft) {
    pthread_mutex_lock(&versions->pins_lock);
    int error = is_open(versions)
                    ? -EBUSY
                    : versions_add_open(versions, &(struct silt_snapshot_info){0}, true, draft);
    if (!error)
        writer_set_draft_open(versions->writer, true);
    pthread_mutex_unlock(&versions->pins_lock);
    if (error)
        return error;
    error = versions_timeline(versions)->has_draft ? 0 : start(versions);
    (*draft)->info.sequence = versions_timeline(versions)->draft_base;
    if (error) {
        snapshot_close(*draft);
        *draft = NULL;
    }
    return error;
}

int versions_draft_open(struct versions *versions, struct silt_snapshot **draft) {
    int error = versions_begin_edit(versions);
    return versions_end_edit(versions, error ? error : open_or_start(versions, draft));
}

static int apply(struct versions *versions, struct silt_snapshot_info *info) {
    if (!versions_timeline(versions)->has_draft)
        return -EINVAL;
    struct view *next = view_copy(manifest_view(versions->manifest));
    if (!next)
        return -ENOMEM;
    next->timeline.has_draft = false;
    info->sequence = writer_draw_boundary(versions->writer);
    return versions_commit(versions, next, timeline_add(&next->timeline, info), true);
}

int draft_commit(struct silt_snapshot *draft, const char *name,
                 const uint8_t id[SILT_SNAPSHOT_ID_BYTES], int64_t seconds) {
    struct silt_snapshot_info info = {.seconds = seconds};
    memcpy(info.id, id, sizeof info.id);
    int error = draft->is_draft ? snapshot_set_name(&info, name) : -EINVAL;
    if (error)
        return error;
    error = versions_begin_edit(draft->versions);
    return versions_end_edit(draft->versions, error ? error : apply(draft->versions, &info));
}

int versions_draft_discard_locked(struct versions *versions) {
    pthread_mutex_lock(&versions->pins_lock);
    int error = is_open(versions) ? -EBUSY : manifest_may_edit(versions->manifest);
    pthread_mutex_unlock(&versions->pins_lock);
    if (error || !versions_timeline(versions)->has_draft)
        return error;
    struct view *next = view_copy(manifest_view(versions->manifest));
    if (next)
        error = versions_void_after(versions, &next->timeline, next->timeline.draft_base);
    return versions_commit(versions, next, error, false);
}

int versions_draft_discard(struct versions *versions) {
    int error = versions_begin_edit(versions);
    return versions_end_edit(versions, error ? error : versions_draft_discard_locked(versions));
}
