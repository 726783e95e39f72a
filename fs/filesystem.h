/* An image opened as a file system, by the daemon or by a tool. */
#ifndef SILTFS_FILESYSTEM_H
#define SILTFS_FILESYSTEM_H

#include "meta/meta.h"

struct filesystem {
    struct silt *db;
    struct meta *meta;
};

/* Both tell the options' reporter why they failed. */
int filesystem_open(const char *image, const struct silt_options *options, struct filesystem *fs);
int filesystem_close(struct filesystem *fs);

#endif
