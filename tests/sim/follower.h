/* What a reader does that goes on to later states. Each needs a host with such a store open. */
#ifndef SILTFS_SIM_FOLLOWER_H
#define SILTFS_SIM_FOLLOWER_H

#include "tests/sim/world.h"

/* A brief look, and a thorough one. */
void follower_glance(struct host *host);
void follower_catch_up(struct host *host);

/* Reads everything, and catches up whenever that has been removed, as a mount does. */
void follower_read(struct host *host);

/* Opens a snapshot, or reads the one that it has kept open. */
void follower_hold_snapshot(struct host *host);

/* Once all is quiet, three brief looks must bring it to the last state. Then it closes. */
void follower_finish(struct host *host);

#endif
