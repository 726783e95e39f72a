/* Making batches durable, and leaving witnesses that say so. */
#ifndef SILT_SYNC_H
#define SILT_SYNC_H

#include "kv/engine/engine.h"

/* Syncs once if any batch, or any witness of an earlier sync, is not yet durable. */
int sync_outstanding(struct silt *db);

#endif
