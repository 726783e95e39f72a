/* Fails the test if the engine does anything to a bucket that storage.h does not allow. An image
 * would forgive much of it. */
#ifndef SILTFS_STRICT_BUCKET_H
#define SILTFS_STRICT_BUCKET_H

#include "kv/storage/storage.h"

/* Takes storage from bucket_new, which bucket_summarize then no longer knows. */
void bucket_make_strict(struct storage *storage);

#endif
