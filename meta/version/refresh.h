/* Bringing what is cached of the live tree up to date, after a receive has replaced it. */
#ifndef SILTFS_REFRESH_H
#define SILTFS_REFRESH_H

#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"

/* Tells the referenced inodes where they now live. Needs the lock on everything. */
int refresh_nodes(struct meta *live, struct meta *before, struct meta *after);

/* Needs no lock to be held. */
int refresh_observer(const struct bulk_observer *observer, struct meta *before, struct meta *after);

#endif
