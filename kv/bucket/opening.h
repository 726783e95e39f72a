/* The steps that loading, claiming and formatting share. Failures have been reported. */
#ifndef SILT_BUCKET_OPENING_H
#define SILT_BUCKET_OPENING_H

#include "kv/bucket/bucket_private.h"

/* Puts the name of some object, other than the marker and the hint, in `found`, or leaves that
 * empty. */
int opening_survey(struct bucket *bucket, struct buffer *found);

int opening_read_head(struct bucket *bucket);

/* Opens the cache directory, and makes what reads through it. */
int opening_start_cache(struct bucket *bucket, uint64_t file_system, bool is_new);

int opening_load_chain(struct bucket *bucket);

/* An attempt gives -EAGAIN if the bucket has changed under it, and is made again from the new head.
 */
int opening_persevere(struct bucket *bucket, int (*attempt)(struct bucket *bucket));

#endif
