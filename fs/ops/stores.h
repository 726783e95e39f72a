/* Stores through mmap, which lie in the kernel's page cache until it chooses to write them back. */
#ifndef SILTFS_STORES_H
#define SILTFS_STORES_H

#include <pthread.h>
#include <stdatomic.h>

#include "fs/forest.h"

struct mount;

/* Initialize the first two. */
struct stores {
    struct silt_reporter reporter;
    pthread_mutex_t lock; /* held while collecting */
    atomic_bool is_collecting;
    _Atomic uint64_t failures; /* of writeback */
    atomic_int error;          /* of the latest */
};

/* Call it before the kernel is given pages of a file. Returns whether they are the first. */
bool stores_note_pages(struct mount *mount, uint64_t node);

/* Call it when pages could not be written back. */
void stores_note_failure(struct mount *mount, uint64_t node, int error);

/* For a struct filesystem, with the mount as its context. */
int stores_collect(void *context, uint64_t top);

/* Has the kernel write back and drop the pages of a range. The request must hold none locked. */
void stores_drop_pages(struct mount *mount, uint64_t node, off_t offset, off_t size);

/* As meta_seek, but what it takes for a hole has no stores in it. */
int64_t stores_seek(struct mount *mount, const struct spot *spot, off_t offset, int whence);

/* Makes st_blocks allow for stores that have yet to arrive. */
void stores_count_blocks(struct mount *mount, struct stat *attributes);

/* Has the kernel ask for st_blocks again, if a file's first pages have changed the answer. */
void stores_recount_blocks(struct mount *mount, uint64_t node);

#endif
