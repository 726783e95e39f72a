/* Checking one version against another, at a cost that follows what has changed. */
#ifndef SILTFS_AUDIT_H
#define SILTFS_AUDIT_H

#include "meta/core/volume.h"

/* Returns 0 if the newer version is sound, given that the older is, and otherwise -EUCLEAN or an
 * error. */
int audit_changes(struct meta *older, struct meta *newer);

/* Audits a snapshot, counted from the oldest, against the version after it, and reads all that
 * only it has. Sets `info` unless that is null. One that is marked as damaged passes. -ENOENT past
 * the last. */
int audit_snapshot(struct silt *db, uint64_t number, struct silt_snapshot_info *info);

#endif
