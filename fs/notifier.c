/* Evicting asks the kernel to drop names. It then forgets the inodes that nobody has open. */
#include "fs/notifier.h"

#include <errno.h>
#include <string.h>

#include "kv/base/worker.h"

/* A round goes this far under the limit, and then gives the FORGET requests time to arrive. */
enum { SLACK_DIVISOR = 32, PAUSE_US = 10000 };

static bool evict_round(void *context) {
    struct notifier *notifier = context;
    uint64_t count = forest_referenced_count(notifier->forest);
    if (count <= notifier->limit)
        return false;
    uint64_t excess = count - notifier->limit + notifier->limit / SLACK_DIVISOR, parent;
    char name[META_NAME_MAX + 1];
    pthread_rwlock_rdlock(&notifier->lock);
    while (excess-- > 0 && !notifier->resting &&
           forest_next_referenced(notifier->forest, &parent, name))
        fuse_lowlevel_notify_inval_entry(notifier->session, parent, name, strlen(name));
    pthread_rwlock_unlock(&notifier->lock);
    clock_sleep_us(PAUSE_US);
    return false;
}

int notifier_start(struct notifier *notifier) {
    notifier->resting = false;
    return worker_start("siltfs-evict", evict_round, notifier, 0, &notifier->evictor);
}

bool notifier_invalidate(struct notifier *notifier, uint64_t ino, off_t offset, off_t size) {
    pthread_rwlock_rdlock(&notifier->lock);
    bool known = !notifier->resting &&
                 fuse_lowlevel_notify_inval_inode(notifier->session, ino, offset, size) != -ENOENT;
    pthread_rwlock_unlock(&notifier->lock);
    return known;
}

bool notifier_inode_changed(void *context, uint64_t ino, bool with_data) {
    return notifier_invalidate(context, ino, with_data ? 0 : NOTIFY_ATTRIBUTES_ONLY, 0);
}

static int expire(struct fuse_session *session, uint64_t parent, const char *name) {
#if FUSE_VERSION < FUSE_MAKE_VERSION(3, 15)
    return fuse_lowlevel_notify_expire_entry(session, parent, name, strlen(name),
                                             FUSE_LL_EXPIRE_ONLY);
#else
    return fuse_lowlevel_notify_expire_entry(session, parent, name, strlen(name));
#endif
}

static void drop_entry(struct notifier *notifier, uint64_t parent, const char *name, bool lazily) {
    pthread_rwlock_rdlock(&notifier->lock);
    if (!notifier->resting && (!lazily || expire(notifier->session, parent, name) == -ENOSYS))
        fuse_lowlevel_notify_inval_entry(notifier->session, parent, name, strlen(name));
    pthread_rwlock_unlock(&notifier->lock);
}

void notifier_entry_changed(void *context, uint64_t parent, const char *name) {
    drop_entry(context, parent, name, false);
}

void notifier_expire_entry(void *context, uint64_t parent, const char *name) {
    drop_entry(context, parent, name, true);
}

bool notifier_has_room(struct notifier *notifier) {
    bool has_room = forest_referenced_count(notifier->forest) <= notifier->limit;
    if (!has_room)
        worker_kick(notifier->evictor);
    return has_room;
}

void notifier_rest(struct notifier *notifier) {
    notifier->resting = true;
    pthread_rwlock_wrlock(&notifier->lock);
    pthread_rwlock_unlock(&notifier->lock);
}

void notifier_stop(struct notifier *notifier) {
    worker_stop(notifier->evictor);
}
