/* Notices are written here and not by libfuse, which knows neither the guard's descriptor nor, in
 * most versions, pruning.
 *
 * To drop a name outright is to treat it as deleted: whatever is mounted on it is detached, and
 * programs that have it open lose its path. So that is only for a name that has lost its inode. */
#include "fs/kernel/notifier.h"

#include <errno.h>
#include <linux/fuse.h>
#include <string.h>
#include <sys/uio.h>

#include "kv/base/worker.h"

/* An eviction goes this far under the limit, and then gives the FORGET requests time to arrive. */
enum { SLACK_DIVISOR = 32, PAUSE_US = 10000, PRUNE_BATCH = 256 };

/* Parts of the protocol that older headers lack. */
enum { NOTIFY_PRUNE = 9, DROP_OUTRIGHT = 0, EXPIRE_ONLY = 1 };

struct prune_notice {
    uint32_t count;
    uint32_t unused[3];
};

static int send_notice(struct notifier *notifier, int32_t code, struct iovec head,
                       struct iovec tail) {
    struct fuse_out_header header = {(uint32_t)(sizeof header + head.iov_len + tail.iov_len), code,
                                     0};
    const struct iovec parts[] = {{&header, sizeof header}, head, tail};
    pthread_rwlock_rdlock(&notifier->lock);
    int error = -ENOENT;
    if (!notifier->resting)
        error = writev(notifier->fd, parts, sizeof parts / sizeof *parts) < 0 ? -errno : 0;
    pthread_rwlock_unlock(&notifier->lock);
    return error;
}

/* ---- Evicting ---- */

/* The kernel passes over inodes that are in use. -EINVAL before Linux 6.18. */
static int prune(struct notifier *notifier, uint64_t excess) {
    uint64_t nodes[PRUNE_BATCH];
    int error = 0;
    for (size_t count = 1; !error && count > 0 && excess > 0; excess -= count) {
        count = tree_set_next_referenced(notifier->trees, nodes, min_u64(excess, PRUNE_BATCH));
        struct prune_notice notice = {.count = (uint32_t)count};
        error = send_notice(notifier, NOTIFY_PRUNE, (struct iovec){&notice, sizeof notice},
                            (struct iovec){nodes, count * sizeof *nodes});
    }
    return error;
}

static bool evict_some(void *context) {
    struct notifier *notifier = context;
    uint64_t count = tree_set_referenced_count(notifier->trees);
    if (count <= notifier->limit || notifier->cannot_evict)
        return false;
    if (prune(notifier, count - notifier->limit + notifier->limit / SLACK_DIVISOR) == -EINVAL) {
        pthread_rwlock_rdlock(&notifier->lock);
        notifier->cannot_evict =
            !notifier->resting && kernel_mount_shrink(notifier->kernel_mount) == -EPERM;
        pthread_rwlock_unlock(&notifier->lock);
    }
    clock_sleep_us(PAUSE_US);
    return false;
}

bool notifier_has_room(struct notifier *notifier) {
    bool has_room = tree_set_referenced_count(notifier->trees) <= notifier->limit;
    if (!has_room && !notifier->cannot_evict)
        worker_kick(notifier->evictor);
    return has_room;
}

/* ---- Changes ---- */

int notifier_store(struct notifier *notifier, struct preload *preload, uint32_t size) {
    struct fuse_notify_store_out notice = {.nodeid = preload->node, .size = size};
    return preload_commit(&notifier->preloads, preload)
               ? send_notice(notifier, FUSE_NOTIFY_STORE, (struct iovec){&notice, sizeof notice},
                             (struct iovec){preload->pages, size})
               : -ECANCELED;
}

static bool invalidate(struct notifier *notifier, uint64_t ino, off_t offset, off_t size) {
    struct fuse_notify_inval_inode_out notice = {ino, offset, size};
    return send_notice(notifier, FUSE_NOTIFY_INVAL_INODE, (struct iovec){&notice, sizeof notice},
                       (struct iovec){0}) != -ENOENT;
}

/* A revoked preload adds no more pages, but it may yet bring back the old size. */
bool notifier_invalidate(struct notifier *notifier, uint64_t ino, off_t offset, off_t size) {
    bool is_racing = preloads_revoke(&notifier->preloads, ino);
    bool is_known = invalidate(notifier, ino, offset, size);
    if (is_racing && offset != NOTIFY_ATTRIBUTES_ONLY) {
        preloads_await(&notifier->preloads, ino);
        invalidate(notifier, ino, NOTIFY_ATTRIBUTES_ONLY, 0);
    }
    return is_known;
}

bool notifier_inode_changed(void *context, uint64_t ino, bool with_data) {
    return notifier_invalidate(context, ino, with_data ? 0 : NOTIFY_ATTRIBUTES_ONLY, 0);
}

/* Returns whether the kernel had the name. */
static bool drop_entry(struct notifier *notifier, uint64_t parent, const char *name, uint32_t how) {
    char text[META_NAME_MAX + 1] = "";
    struct fuse_notify_inval_entry_out notice = {parent, (uint32_t)strnlen(name, META_NAME_MAX),
                                                 how};
    memcpy(text, name, notice.namelen);
    return send_notice(notifier, FUSE_NOTIFY_INVAL_ENTRY, (struct iovec){&notice, sizeof notice},
                       (struct iovec){text, notice.namelen + 1}) != -ENOENT;
}

/* A program may already have found what the name stands for now. */
void notifier_entry_changed(void *context, uint64_t parent, const char *name) {
    struct notifier *notifier = context;
    if (drop_entry(notifier, parent, name, EXPIRE_ONLY) &&
        !tree_set_is_entry_referenced(notifier->trees, parent, name))
        drop_entry(notifier, parent, name, DROP_OUTRIGHT);
}

void notifier_expire_entry(void *context, uint64_t parent, const char *name) {
    drop_entry(context, parent, name, EXPIRE_ONLY);
}

/* ---- Starting and stopping ---- */

int notifier_start(struct notifier *notifier) {
    notifier->resting = false;
    return worker_start("siltfs-evict", evict_some, notifier, 0, &notifier->evictor);
}

void notifier_rest(struct notifier *notifier) {
    notifier->resting = true;
    pthread_rwlock_wrlock(&notifier->lock);
    pthread_rwlock_unlock(&notifier->lock);
}

void notifier_stop(struct notifier *notifier) {
    worker_stop(notifier->evictor);
}
