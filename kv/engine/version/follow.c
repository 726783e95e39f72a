/* Following another host's writer. A later state is first an open snapshot, bound to a view of its
 * own, and that view then becomes the current one. */
#include "kv/base/report.h"
#include "kv/engine/version/versions_private.h"

static int load_later(struct versions *versions, struct view **view) {
    struct outlook *outlook = &versions->outlook;
    struct storage_root root;
    int error = manifest_load_later(versions->manifest, &root, view);
    if (error)
        return error;
    outlook->horizon = root.horizon;
    memcpy(outlook->label, root.label, sizeof outlook->label);
    error = writer_replay_view(*view, root.witnessed_sequence, &outlook->replay);
    const struct silt_reporter *reporter = &manifest_env(versions->manifest)->storage->reporter;
    if (!error && (outlook->replay.lost_batches || outlook->replay.unreadable))
        return report(reporter, -EBADMSG,
                      "the writer's newest changes cannot be read from its log");
    return error;
}

/* A merge drops tombstones, but none that is still in a log. */
static void describe(struct versions *versions, const struct view *later, struct silt_news *news) {
    struct view *current = manifest_retain_view(versions->manifest);
    news->since = versions_sequence(versions);
    news->lacks_deletions = later->converted_sequence > news->since;
    news->is_rolled_back = later->timeline.rollbacks != current->timeline.rollbacks;
    view_release(current);
}

static int open_later(struct versions *versions, struct view *view, struct silt_snapshot **later) {
    struct silt_snapshot_info info = {
        .sequence = min_u64(versions->outlook.replay.sequence,
                            timeline_visibility(&view->timeline, AT_PRESENT).limit)};
    pthread_mutex_lock(&versions->pins_lock);
    int error = versions_add_open(versions, &info, false, later);
    if (!error) {
        view_release((*later)->view);
        (*later)->view = view_retain(view);
        versions->outlook.snapshot = *later;
    }
    pthread_mutex_unlock(&versions->pins_lock);
    return error;
}

int versions_look_ahead(struct versions *versions, enum silt_look how, struct silt_news *news) {
    struct storage *storage = manifest_env(versions->manifest)->storage;
    struct outlook *outlook = &versions->outlook;
    pthread_mutex_lock(&versions->pins_lock);
    outlook->snapshot = NULL;
    pthread_mutex_unlock(&versions->pins_lock);
    *news = (struct silt_news){0};
    int result = storage->ops->catch_up ? storage->ops->catch_up(storage, how) : 0;
    outlook->is_behind |= result > 0;
    if (result < 0 || !outlook->is_behind)
        return result;

    struct view *view = NULL;
    int error = load_later(versions, &view);
    if (!error) {
        describe(versions, view, news);
        error = open_later(versions, view, &news->at);
    }
    view_release(view);
    return error ? error : 1;
}

static bool has_snapshot(const struct view *view, const struct silt_snapshot_info *info) {
    const struct silt_snapshot_info *found = timeline_find(&view->timeline, info->name);
    return found && found->sequence == info->sequence &&
           memcmp(found->id, info->id, sizeof info->id) == 0;
}

/* Needs the edit lock and pins_lock. */
static void advance(struct versions *versions, struct view *view) {
    struct outlook *outlook = &versions->outlook;
    for (struct silt_snapshot *open = versions->open_snapshots; open; open = open->next) {
        if (has_snapshot(view, &open->info)) {
            view_release(open->view);
            open->view = view_retain(view);
        }
    }
    manifest_set_horizon(versions->manifest, outlook->horizon);
    manifest_adopt_label(versions->manifest, outlook->label);
    writer_adopt(versions->writer, view_retain(view), &outlook->replay);
    outlook->is_behind = false;
    outlook->snapshot = NULL;
}

int snapshot_advance_to(struct silt_snapshot *later) {
    struct versions *versions = later->versions;
    manifest_lock(versions->manifest);
    pthread_mutex_lock(&versions->pins_lock);
    int error = later == versions->outlook.snapshot ? 0 : -EINVAL;
    if (!error)
        advance(versions, later->view);
    pthread_mutex_unlock(&versions->pins_lock);
    manifest_unlock(versions->manifest);
    return error;
}
