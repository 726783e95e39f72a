/* The judge of what calls return, and of what openings find. The numbers in its violations are
 * those of the promises in docs/durability.md. */
#ifndef SILTFS_SIM_PROMISES_H
#define SILTFS_SIM_PROMISES_H

#include "tests/sim/world.h"

/* A violation, unless what has happened to the process excuses the error. Returns whether the call
 * succeeded and the process is alive. */
bool promise_result(struct host *host, const char *call, int error);

/* The process has been told that its state is in the bucket, or on its host's disk. */
void promise_uploaded(struct host *host);
void promise_synced(struct host *host);

/* An opening has found this state. */
void promise_reader_found(struct host *host, uint32_t state);
void promise_writer_found(struct host *host, uint32_t state);

/* A follower has gone on from one state to the one that its process has now. */
void promise_follower_found(struct host *host, uint32_t earlier);

#endif
