/* Bringing what is cached of the live tree up to date, after a receive has replaced it. */
#ifndef SILTFS_REFRESH_H
#define SILTFS_REFRESH_H

#include "meta/core/volume.h"
#include "meta/version/version.h"

/* Tells the referenced inodes where they now live, and the observer, if any, which files have
 * changed. Needs the lock on everything. */
int refresh_nodes(struct meta *live, struct meta *before, struct meta *after,
                  const struct commit_observer *observer);

/* Needs no lock to be held. */
int refresh_observer(const struct bulk_observer *observer, struct meta *before, struct meta *after);

#endif
