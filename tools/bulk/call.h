/* The tool's end of a channel. Functions that fail have said why. */
#ifndef SILTFS_CALL_H
#define SILTFS_CALL_H

#include <pthread.h>

#include "fs/channel.h"
#include "tools/target.h"

struct call {
    const struct target *target;
    const char *command;
    struct channel channel;
    int far_fd; /* on an image, for the thread that serves it; otherwise -1 */
    pthread_t thread;
};

bool call_begin(struct call *call, const struct target *target, const char *command);

/* Visits any members, and returns the answer or null. `visit` explains its own errors, and
 * gives -ECANCELED. */
json_t *call_end(struct call *call, member_visitor *visit, void *context);

#endif
