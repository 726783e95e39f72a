/* The set-id bits that a change takes away, where FUSE leaves that to the daemon. */
#ifndef SILTFS_PRIVILEGES_H
#define SILTFS_PRIVILEGES_H

#include "fs/ops/ops.h"

/* Returns 1 if the file has setgid and the caller could not have given it that, 0, or an error. */
int privileges_is_outsider(fuse_req_t request, fuse_ino_t ino, struct stat *attributes);

/* Adds to a SETATTR the mode that goes with it, or refuses it. */
int privileges_amend(fuse_req_t request, fuse_ino_t ino, uint32_t *fields, struct stat *wanted);

/* Call it before an open file is truncated. Any other truncation makes the kernel look for itself,
 * or else is overlayfs setting the size of a copy, which keeps them. */
int privileges_drop_capabilities(fuse_req_t request, fuse_ino_t ino);

/* Call it before changing a file's data. */
int privileges_drop(fuse_req_t request, fuse_ino_t ino);

/* Call it before removing an extended attribute. -EPERM if that is the first step of a chown which
 * is going to be refused. */
int privileges_check_removal(fuse_req_t request, fuse_ino_t ino, const char *name);

#endif
