/* Finding where a path leads under one directory, and never out of it, whatever the path is and
 * whatever lies there already. No symbolic link is followed, and a name of ".." is refused. */
#ifndef SILTFS_CONFINE_H
#define SILTFS_CONFINE_H

#include "kv/base/codec.h"
#include "meta/meta.h"

/* A name in a directory. The top itself is "." in itself. */
struct spot {
    int directory_fd;
    char name[META_NAME_MAX + 1];
};

/* It keeps the last directory open, since the next path is mostly in that one. */
struct confine {
    int top_fd;               /* which stays the caller's */
    const struct stat *spare; /* what must be left alone, if it lies in there */
    int fd;                   /* the same, at first */
    struct buffer path, levels;
};

static inline struct confine confine_to(int top_fd, const struct stat *spare) {
    return (struct confine){top_fd, spare, .fd = top_fd};
}

static inline bool confine_spares(const struct confine *confine, const struct stat *status) {
    return status->st_dev == confine->spare->st_dev && status->st_ino == confine->spare->st_ino;
}

/* The spot is valid until the next call. -ENOTDIR if a link is in the way, and -EBUSY if
 * the directory to be spared is. */
int confine_find(struct confine *confine, struct slice path, struct spot *spot);

void confine_close(struct confine *confine);

#endif
