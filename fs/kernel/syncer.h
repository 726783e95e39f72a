/* Answers fsync requests from a thread of its own, so that other callers need not wait for the
 * device. All that arrive during one sync share the next. */
#ifndef SILTFS_SYNCER_H
#define SILTFS_SYNCER_H

#include <fuse_lowlevel.h>
#include <pthread.h>

#include "fs/core/metrics.h"
#include "kv/base/codec.h"
#include "meta/meta.h"

struct syncer {
    struct meta *meta;
    struct metrics *metrics;
    struct worker *worker;
    pthread_mutex_t lock;
    struct buffer waiting; /* requests */
    pid_t last_caller;
    uint64_t streak; /* of its requests */
};

int syncer_start(struct syncer *syncer, struct meta *meta, struct metrics *metrics);

/* Takes over the request. */
void syncer_submit(struct syncer *syncer, fuse_req_t request);

/* Answers what is waiting. Accepts a syncer that is zeroed. */
void syncer_stop(struct syncer *syncer);

#endif
