/* One chunk of a file: a base, and perhaps some patches over it. A small write stores only a patch,
 * and patches are folded into the base once they weigh as much as it does.
 *
 * Invariants:
 * 1. A chunk exists if its base does, though that may be empty. What nothing covers reads as zeros.
 * 2. Nothing lies past the end of the file, except in its dead chunks.
 *
 * These keep the inode's counts, and the caller saves it. An update does not see its own changes,
 * so it may change each chunk only once. */
#ifndef SILTFS_CHUNK_H
#define SILTFS_CHUNK_H

#include "meta/core/update.h"

/* Returns 1, 0 or an error. A dead chunk counts as absent. */
int chunk_exists(struct meta *meta, const struct inode *inode, uint64_t index);

/* Replaces the buffer's contents with the chunk's, which may stop short, or be empty. */
int chunk_read(struct meta *meta, const struct inode *inode, uint64_t index, struct buffer *bytes);

/* The inode's size must still be what it was before the write. */
int chunk_write(struct update *update, struct inode *inode, uint64_t index, uint32_t start,
                struct slice bytes);

/* The same in two steps, for chunks that a write covers whole. The first takes as many as the bytes
 * fill, from `first` on. It compresses them, and needs no lock. The second must follow for each. */
void chunk_put_bases(struct update *update, uint64_t ino, uint64_t first, struct slice bytes);
int chunk_adopt_base(struct update *update, struct inode *inode, uint64_t index);

struct chunk_source {
    struct meta *meta;
    const struct inode *inode;
    uint64_t index;
};

/* Gives a chunk the base and the patches of another, dead or not, and shares what it can. It counts
 * the patches, and leaves the base to the caller. Returns about how many bytes the patches have. */
int chunk_share_items(struct update *update, struct inode *inode, uint64_t index,
                      struct chunk_source source);

/* Zeroes [start, end) of the chunk. */
int chunk_zero(struct update *update, struct inode *inode, uint64_t index, uint32_t start,
               uint32_t end);

/* Returns 1 if there were patches to fold. */
int chunk_fold(struct update *update, struct inode *inode, uint64_t index);

/* Deletes a chunk if it is there, dead or not. */
int chunk_drop(struct update *update, struct inode *inode, uint64_t index);

/* Copies bytes into a buffer at `start`, lengthening it with zeros if need be. */
void bytes_overlay(struct buffer *buffer, size_t start, struct slice bytes);

#endif
