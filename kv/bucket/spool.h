/* The spool: a file for each segment that has bytes still to be uploaded, and the *state*, which is
 * the engine's last root and the catalog. A lack of space gives -ENOSPC, another failure that may
 * pass gives -ENOMEM, and any other failure to write stops the bucket. Failures have been reported.
 */
#ifndef SILT_BUCKET_SPOOL_H
#define SILT_BUCKET_SPOOL_H

#include "kv/bucket/bucket_private.h"

/* ---- Files, in spool.c ---- */

struct object_name spool_file_name(uint64_t segment);

/* Needs the segment's file_lock. */
int spool_read(struct bucket *bucket, const struct bucket_segment *segment, uint64_t offset,
               void *data, size_t size);

/* Writes the file, and then notes the piece. */
int spool_write(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                struct slice bytes);
void spool_finish(struct bucket_segment *segment);

/* Gives up what has been uploaded of a file, as far as that is worth while. */
void spool_shrink(struct bucket *bucket, struct bucket_segment *segment);

/* Ends one reason for keeping a segment, or with null all segments, and frees those that have no
 * other. */
void spool_let_go(struct bucket *bucket, struct bucket_segment *only, enum holder holder);

/* ---- Room ---- */

uint64_t spool_limit_bytes(const struct bucket *bucket);

/* Sets how much a segment's file counts for. Copies make way before it grows. */
void spool_charge(struct bucket *bucket, struct bucket_segment *segment, uint64_t bytes);

/* Turns an error of the host's into one of ours. */
int spool_explain(struct bucket *bucket, int error);

/* ---- The state, in spool_state.c ---- */

/* Both need disk_lock. The first syncs the logs, and the files of segments with these holders. */
int spool_sync(struct bucket *bucket, uint32_t holders);
int spool_save(struct bucket *bucket, const struct bucket_root *root, enum holder holder);

/* Saves the state with the root that it has, and the pieces as they are now. */
int spool_save_again(struct bucket *bucket);

/* The number that this cache directory's writers go by, or 0. Loading reports nothing. */
int spool_load_owner(const struct bucket *bucket, uint64_t *owner);
int spool_save_owner(struct bucket *bucket);

/* If the cache directory has been deleted, makes it again from the files that are open. */
int spool_mend(struct bucket *bucket);

/* ---- What an earlier writer has left, in spool_recover.c ---- */

/* Lays the state and the files under what the catalog has, and takes their root. -ENOENT if there
 * is no state, and -EBADMSG if it cannot be used. Neither is reported. */
int spool_resume(struct bucket *bucket);

/* Keeps the spool aside, unless all of it is known to have been uploaded. The catalog
 * must be empty. */
int spool_retire(struct bucket *bucket);

/* Names every spool that has been kept aside. So a report that was missed comes again. */
void spool_report_unsent(const struct bucket *bucket);

/* Whether the cache directory is one that has been kept aside. */
bool spool_is_aside(const struct bucket *bucket);

/* Deletes every file that the catalog does not need. Without `keeps_state` that is all. */
int spool_clear(struct bucket *bucket, bool keeps_state);

#endif
