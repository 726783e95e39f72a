/* What the write path needs of snapshots. */
#ifndef SILT_SNAPSHOT_H
#define SILT_SNAPSHOT_H

#include "kv/engine/engine.h"

/* Needs work_lock. -EBUSY if the draft is open. */
int snapshot_discard_draft(struct silt *db);

#endif
