/* Answering the kernel with a status. */
#ifndef SILTFS_REPLY_H
#define SILTFS_REPLY_H

#include <errno.h>
#include <fuse_lowlevel.h>

/* Replies with 0 or a negative errno. Programs know an outage as EIO. */
static inline void reply_status(fuse_req_t request, int64_t error) {
    fuse_reply_err(request, error == -EREMOTEIO ? EIO : (int)-error);
}

#endif
