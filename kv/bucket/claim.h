/* Being the writer: of the bucket, by a commit, and of the cache directory, by its lock. */
#ifndef SILT_BUCKET_CLAIM_H
#define SILT_BUCKET_CLAIM_H

#include "kv/bucket/bucket_private.h"

/* Refuses if the head is another's, who has not signed off, and there is to be no takeover. */
int claim_check_vacancy(struct bucket *bucket);

/* Becomes the writer, and goes on from the spool if its last writer was also the bucket's. */
int claim_and_load(struct bucket *bucket);

/* Clears up after signing off. */
void claim_forget(struct bucket *bucket);

/* Signs off for a writer that has changed nothing. */
void claim_withdraw(struct bucket *bucket);

#endif
