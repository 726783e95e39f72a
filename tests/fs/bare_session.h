/* The request loop on a mount of "m", in the test's own process and with its own handlers. */
#ifndef SILTFS_TEST_BARE_SESSION_H
#define SILTFS_TEST_BARE_SESSION_H

#include "fs/kernel/loop.h"

struct bare_session {
    struct fuse_session *session;
    struct loop *loop;
};

struct bare_session bare_session_start(const struct fuse_lowlevel_ops *ops);
void bare_session_stop(struct bare_session bare);

#endif
