/* A second implementation of the seam, on immutable objects. It has no offsets, overwrites nothing,
 * and fails the test if the engine does anything that storage.h does not allow. */
#ifndef SILTFS_OBJECT_STORAGE_H
#define SILTFS_OBJECT_STORAGE_H

#include "kv/storage/storage.h"
#include "tests/support/sim_objects.h"

/* Closing it leaves the objects as they are, and drops whatever was not synced. */
struct storage *object_storage_new(struct sim_objects *objects, struct silt_reporter reporter);

#endif
