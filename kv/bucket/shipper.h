/* The shipper brings the bucket up to date with the spool, in rounds, and collects garbage between
 * them. It is a thread, or without threads whoever waits for it. A round that fails is made again
 * later, so an outage only delays it. */
#ifndef SILT_BUCKET_SHIPPER_H
#define SILT_BUCKET_SHIPPER_H

#include "kv/bucket/bucket_private.h"

int shipper_start(struct bucket *bucket);

/* Cancel the remote first. It accepts a bucket that has none. */
void shipper_stop(struct bucket *bucket);

/* Has it look for work now, and not at its next interval. */
void shipper_wake(struct bucket *bucket);

/* These wait while the store makes progress, and then up to the timeout. */
int shipper_await_changes(struct bucket *bucket);
int shipper_await_tidiness(struct bucket *bucket);

/* Returns once the spool has room for these bytes, or has been emptied as far as it can be. */
int shipper_await_room(struct bucket *bucket, uint64_t bytes);

/* Makes the last commit. */
int shipper_sign_off(struct bucket *bucket);

#endif
