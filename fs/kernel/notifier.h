/* Telling the kernel to drop what it has cached. That is also how the table of referenced inodes is
 * bounded: left alone, the kernel keeps inodes until the whole machine is short of memory. */
#ifndef SILTFS_NOTIFIER_H
#define SILTFS_NOTIFIER_H

#include <pthread.h>

#include "fs/core/tree_set.h"
#include "fs/kernel/kernel_mount.h"
#include "fs/kernel/preloads.h"

enum { NOTIFY_ATTRIBUTES_ONLY = -1 };

/* Initialize the lock and the preloads, and set `resting`. Once the first four are known, start it.
 */
struct notifier {
    int fd; /* the guard's */
    struct kernel_mount kernel_mount;
    struct tree_set *trees;
    uint64_t limit;
    struct worker *evictor;
    struct preloads preloads;
    pthread_rwlock_t lock; /* shared by the notices under way */
    _Atomic bool resting;
    _Atomic bool cannot_evict; /* the kernel is too old to prune, and we may not remount */
};

int notifier_start(struct notifier *notifier);

/* Drops an inode's attributes, and the pages of a range, where a size of 0 is all the rest. Dirty
 * pages are written back first. Returns whether the kernel had the inode. */
bool notifier_invalidate(struct notifier *notifier, uint64_t ino, off_t offset, off_t size);

/* Gives the kernel the first `size` bytes of a preload's pages, as those of its file. -ECANCELED or
 * -EFAULT if it has been revoked. */
int notifier_store(struct notifier *notifier, struct preload *preload, uint32_t size);

/* For a struct filesystem, with the notifier as their context. */
bool notifier_inode_changed(void *context, uint64_t ino, bool with_data);
void notifier_entry_changed(void *context, uint64_t parent, const char *name);
void notifier_expire_entry(void *context, uint64_t parent, const char *name);

/* Whether there is room for more references. If not, it starts making some. */
bool notifier_has_room(struct notifier *notifier);

/* A notice waits for locks that callers hold, so notices must end while requests are still being
 * served. The functions above may be called until notifier_stop. */
void notifier_rest(struct notifier *notifier);
void notifier_stop(struct notifier *notifier);

#endif
