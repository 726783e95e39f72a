/* Checking one version against another, at a cost that follows what has changed. */
#ifndef SILTFS_AUDIT_H
#define SILTFS_AUDIT_H

#include "meta/core/volume.h"

/* Returns 0 if either version's counts add up, given that the other's do, and otherwise -EUCLEAN or
 * an error. With `reads_old`, it also reads all that only the older one has. */
int audit_changes(struct meta *older, struct meta *newer, bool reads_old);

/* Audits a snapshot, counted from the oldest, against the version after it, and sets `info` unless
 * that is null. One that is marked as damaged passes. -ENOENT past the last. */
int audit_snapshot(struct silt *db, uint64_t number, struct silt_snapshot_info *info);

#endif
