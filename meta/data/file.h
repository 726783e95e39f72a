/* Reading a file whose inode is in hand. */
#ifndef SILTFS_FILE_H
#define SILTFS_FILE_H

#include "meta/core/volume.h"

/* Returns the number of bytes read. Unless `meta` is a snapshot, it needs the inode's lock. */
int64_t file_read(struct meta *meta, const struct inode *inode, uint64_t offset, void *data,
                  size_t size);

#endif
