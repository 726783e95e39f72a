/* The threads that take requests from the kernel. */
#ifndef SILTFS_LOOP_H
#define SILTFS_LOOP_H

#include <fuse_lowlevel.h>

#include "fs/core/metrics.h"

struct loop;

/* The session must be mounted. The threads inherit the caller's signal mask, and find `loop`
 * already set. */
int loop_start(struct fuse_session *session, struct metrics *metrics, struct loop **loop);

/* Has the loop spin only while these other threads of the daemon leave a processor for that. */
void loop_give_way_to(struct loop *loop, const _Atomic uint32_t *busy_threads);

/* A descriptor that turns readable once the loop is ending, as it does at unmount. */
int loop_ended_fd(const struct loop *loop);

/* Brackets a wait for something that needs other requests to be served. However many threads are
 * waiting like that, some other is left to serve them. */
void loop_step_aside(struct loop *loop);
void loop_step_back(struct loop *loop);

/* Steps aside until the writeback that the kernel has queued so far has been served. Before Linux
 * 6.16 a page counts as clean once its writeback is queued, and nothing else waits. */
void loop_await_writeback(struct loop *loop);

/* The same for FORGET, but for a second at most. A file that has been unlinked and closed keeps its
 * space until that is served, and the kernel lets later requests go first. */
void loop_await_forgets(struct loop *loop);

/* Waits for the requests under way, and frees the loop. Accepts null. */
void loop_stop(struct loop *loop);

#endif
