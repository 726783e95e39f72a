/* Keeping the store in shape: in the background when it can be, and by writers when it must. */
#ifndef SILT_MAINTAIN_H
#define SILT_MAINTAIN_H

#include "kv/engine/engine.h"

enum { MAINTAIN_INTERVAL_MS = 1000 };

/* The background thread's step. Its context is the database. */
bool maintain_step(void *context);

/* Call it before that thread starts. Replayed logs take no more batches, so without a new one the
 * first writer would wait while they are converted. If this fails, it does. */
void maintain_add_first_log(struct silt *db);

/* The rest need work_lock. */

/* Adds a log that takes the batch. This is the back-pressure: overdue work is done first. */
int maintain_make_room(struct silt *db, const struct silt_batch *batch, enum silt_write_mode mode);

void maintain_freeze_logs(struct silt *db);

/* Does the next overdue merge, or else converts a frozen log if there are more than `frozen_max`.
 * Returns 1 if it did either. */
int maintain_catch_up(struct silt *db, size_t frozen_max);

/* Leaves no log, as long as nobody writes. */
int maintain_convert_all(struct silt *db);

/* Gives back all free space but the reserve and `spare_bytes`. */
void maintain_trim(struct silt *db, uint64_t spare_bytes);

#endif
