/* Stores through mmap, which lie in the kernel's page cache until it chooses to write them back. */
#ifndef SILTFS_DIRTY_PAGES_H
#define SILTFS_DIRTY_PAGES_H

#include <pthread.h>
#include <stdatomic.h>

#include "fs/core/tree_set.h"

struct mount;

/* Initialize the first two. */
struct dirty_pages {
    struct silt_reporter reporter;
    pthread_mutex_t lock; /* held while collecting */
    atomic_bool is_collecting;
    _Atomic uint64_t failures; /* of writeback */
    atomic_int error;          /* of the latest */
};

/* Call it before the kernel is given pages of a file. Returns whether they are the first. */
bool dirty_pages_allow(struct mount *mount, uint64_t node);

/* Call it when pages could not be written back. */
void dirty_pages_note_failure(struct mount *mount, uint64_t node, int error);

/* For a struct filesystem, with the mount as its context. */
int dirty_pages_collect(void *context, uint64_t top);

/* Has the kernel write back and drop the pages of a range. The request must hold none locked. */
void dirty_pages_drop(struct mount *mount, uint64_t node, off_t offset, off_t size);

/* As meta_seek, but what it takes for a hole has no stores in it. */
int64_t dirty_pages_seek(struct mount *mount, const struct node_handle *handle, off_t offset,
                         int whence);

/* Makes st_blocks allow for stores that have yet to arrive. */
void dirty_pages_count_blocks(struct mount *mount, struct stat *attributes);

/* Has the kernel ask for st_blocks again, if a file's first pages have changed the answer. */
void dirty_pages_recount_blocks(struct mount *mount, uint64_t node);

#endif
