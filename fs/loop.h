/* The threads that take requests from the kernel. */
#ifndef SILTFS_LOOP_H
#define SILTFS_LOOP_H

#include <fuse_lowlevel.h>

#include "fs/metrics.h"

struct loop;

/* The session must be mounted. The threads inherit the caller's signal mask. */
int loop_start(struct fuse_session *session, struct metrics *metrics, struct loop **loop);

/* A descriptor that turns readable once the loop is ending, as it does at unmount. */
int loop_ended_fd(const struct loop *loop);

/* Waits for the requests under way, and frees the loop. Accepts null. */
void loop_stop(struct loop *loop);

#endif
