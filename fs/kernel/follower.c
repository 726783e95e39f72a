/* Each step tells the kernel of what requests have applied, looks for news, and tells of that. */
#include "fs/kernel/follower.h"

#include <errno.h>

#include "kv/base/error.h"
#include "kv/base/worker.h"
#include "meta/follow/news.h"

enum {
    RETRY_MS = 2000,        /* the interval of one that does not look */
    DAMAGE_REST_MS = 30000, /* each look would report it again */
    STALE_ATTEMPTS = 16,
};

/* ---- Switching. These need the lock. ---- */

static int prepare_once(struct follower *follower, enum silt_look how) {
    const struct filesystem *fs = follower->fs;
    if (!buffer_reserve(&follower->untold, sizeof(struct news *))) {
        follower->untold.failed = false;
        return -ENOMEM;
    }
    struct news *news;
    int result = news_gather(fs->meta, how, !fs->served, &news);
    if (result <= 0)
        return result;
    read_gate_close(follower->gate);
    int error = news_complete(news);
    if (error) {
        read_gate_open(follower->gate);
        news_free(news);
    } else {
        follower->coming = news;
    }
    return error;
}

/* The later state too can lose its objects while it is being read. */
static int prepare(struct follower *follower, enum silt_look how) {
    int error = prepare_once(follower, how);
    for (int i = 1; error == -ESTALE && i < STALE_ATTEMPTS; i++)
        error = prepare_once(follower, SILT_LOOK_IF_STALE);
    return error;
}

static bool add_changed(void *gate, uint64_t ino, bool with_data) {
    (void)with_data;
    read_gate_add_changed(gate, ino);
    return true;
}

static void switch_over(struct follower *follower) {
    if (!follower->coming)
        return;
    search_suspend(follower->fs->search);
    read_gate_unsettle(follower->gate);
    news_apply(follower->coming);
    search_resume(follower->fs->search);
    news_tell_of_inodes(follower->coming,
                        &(struct bulk_observer){add_changed, NULL, follower->gate});
    read_gate_open(follower->gate);
    buffer_put_bytes(&follower->untold, &follower->coming, sizeof(struct news *));
    follower->coming = NULL;
    follower->switches++;
}

int follower_catch_up(void *context, enum silt_look how, uint64_t *switches) {
    struct follower *follower = context;
    pthread_mutex_lock(&follower->lock);
    switch_over(follower);
    int error = prepare(follower, how);
    switch_over(follower);
    bool has_switched = *switches != follower->switches;
    *switches = follower->switches;
    if (follower->untold.size)
        worker_kick(follower->worker);
    pthread_mutex_unlock(&follower->lock);
    return error ? error : has_switched;
}

/* ---- Telling ---- */

/* A file's pages go with its attributes, since a notice that waits for no read could overtake one
 * unseen. */
static bool drop_until_switch(void *context, uint64_t ino, bool with_data) {
    struct read_gate *gate = context;
    return with_data || meta_largest_size(gate->fs->meta, ino) > 0
               ? read_gate_drop(gate, ino)
               : notifier_inode_changed(gate->notifier, ino, false);
}

static void expire_name(void *gate, uint64_t parent, const char *name) {
    notifier_expire_entry(((struct read_gate *)gate)->notifier, parent, name);
}

static int add_snapshot(void *list, const struct silt_snapshot_info *info) {
    buffer_put_bytes(list, info, sizeof *info);
    return buffer_error(list);
}

/* Both lists are oldest first, and new ones come only at the end. */
static void tell_of_snapshots(struct follower *follower) {
    struct notifier *notifier = follower->gate->notifier;
    struct buffer now = {0};
    silt_snapshot_list(follower->fs->db, false, add_snapshot, &now);
    const struct silt_snapshot_info *old = (void *)follower->snapshots.data,
                                    *new = (void *)now.data;
    size_t old_count = follower->snapshots.size / sizeof *old, new_count = now.size / sizeof *new;
    size_t kept = 0;
    for (size_t i = 0; i < old_count; i++) {
        if (kept < new_count && memcmp(old[i].id, new[kept].id, sizeof old->id) == 0)
            kept++;
        else
            notifier_entry_changed(notifier, NODE_SNAPSHOTS, old[i].name);
    }
    if (kept < max_u64(old_count, new_count) || now.failed)
        notifier_inode_changed(notifier, NODE_SNAPSHOTS, true);
    buffer_free(&follower->snapshots);
    follower->snapshots = now;
}

static void tell(struct follower *follower) {
    pthread_mutex_lock(&follower->lock);
    struct buffer untold = follower->untold;
    follower->untold = (struct buffer){0};
    pthread_mutex_unlock(&follower->lock);
    struct news **all = (struct news **)(void *)untold.data;
    size_t count = untold.size / sizeof(struct news *);
    struct bulk_observer observer = read_gate_observer(follower->gate);
    for (size_t i = 0; i < count; i++) {
        news_tell(all[i], &observer);
        follower->must_tell_everything |= news_is_sweeping(all[i]);
        news_free(all[i]);
    }
    if (count)
        tell_of_snapshots(follower);
    buffer_free(&untold);
    observer.entry_changed = expire_name;
    if (follower->must_tell_everything)
        follower->must_tell_everything = news_tell_everything(follower->fs->meta, &observer) != 0;
    read_gate_settle(follower->gate, count);
}

/* ---- The thread ---- */

/* Only this thread frees news, so it may go on telling of one that a request has applied. */
static bool step(void *context) {
    struct follower *follower = context;
    bool looks = follower->looks && follower->has_begun;
    follower->has_begun = true;
    tell(follower);
    pthread_mutex_lock(&follower->lock);
    bool must_tell_first = follower->untold.size > 0;
    int error = must_tell_first || clock_ms() < follower->rest_until_ms
                    ? 0
                    : prepare(follower, looks ? SILT_LOOK_BRIEFLY : SILT_LOOK_IF_STALE);
    const struct news *coming = follower->coming;
    pthread_mutex_unlock(&follower->lock);
    if (error && !is_unrelated_to_bytes(error))
        follower->rest_until_ms = clock_ms() + DAMAGE_REST_MS;
    if (coming)
        news_tell(coming, &(struct bulk_observer){drop_until_switch, expire_name, follower->gate});
    pthread_mutex_lock(&follower->lock);
    switch_over(follower);
    pthread_mutex_unlock(&follower->lock);
    tell(follower);
    return must_tell_first;
}

int follower_start(struct follower *follower, struct read_gate *gate, uint32_t interval_ms) {
    const struct filesystem *fs = gate->fs;
    *follower = (struct follower){
        .fs = fs, .gate = gate, .looks = interval_ms > 0, .lock = PTHREAD_MUTEX_INITIALIZER};
    int error = silt_snapshot_list(fs->db, false, add_snapshot, &follower->snapshots);
    return error ? error
                 : worker_start("siltfs-follow", step, follower,
                                interval_ms ? interval_ms : RETRY_MS, &follower->worker);
}

void follower_stop(struct follower *follower) {
    worker_stop(follower->worker);
    struct news **all = (struct news **)(void *)follower->untold.data;
    for (size_t i = 0; i < follower->untold.size / sizeof(struct news *); i++)
        news_free(all[i]);
    buffer_free(&follower->untold);
    buffer_free(&follower->snapshots);
}
