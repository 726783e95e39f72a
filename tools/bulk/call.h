/* The tool's end of a channel. Functions that fail have said why. */
#ifndef SILTFS_BULK_CALL_H
#define SILTFS_BULK_CALL_H

#include <pthread.h>

#include "fs/service/channel.h"
#include "tools/target/target.h"

struct call {
    const struct target *target;
    const char *command;
    struct channel channel;
    int far_fd; /* for a thread that serves an image or relays to a tunnel; otherwise -1 */
    uint64_t tunnel;
    int relay_error;
    pthread_t thread;
    bool is_quiet; /* set it before the end, to have a failure go unexplained */
};

/* Takes over `arguments`, an object of further fields for the request, which may be null. */
bool call_begin(struct call *call, const struct target *target, const char *command,
                json_t *arguments);

/* Follows the request. Null sends nothing. A failure shows in the answer. */
void call_send_passphrase(struct call *call, const struct passphrase *passphrase);

/* Visits what comes back, shows progress, and returns the answer or null. A visitor explains its
 * own errors, and gives -ECANCELED. */
json_t *call_end(struct call *call, struct channel_sink sink);

/* Both of those. */
json_t *call_run(const struct target *target, const char *command, json_t *arguments,
                 struct channel_sink sink);

/* Any bytes, as a field of a request. Null for null. */
json_t *call_argument(const char *bytes);

#endif
