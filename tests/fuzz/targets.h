/* Fuzz targets. Each lays its input over one kind of structure in the sample image, or stores it as
 * items, and then reads, writes, checks and repairs what results. */
#ifndef SILTFS_FUZZ_TARGETS_H
#define SILTFS_FUZZ_TARGETS_H

#include "kv/base/codec.h"

/* The list ends with a null. */
extern const char *const fuzz_targets[];

void fuzz_run(const char *name, struct slice input);

/* Visits inputs that leave the image as it is. */
void fuzz_seeds(const char *name, void (*visit)(struct slice input, void *context), void *context);

/* ---- The targets that need no sample image ---- */

void fuzz_decoders(struct slice input);

void fuzz_query(struct slice input);
void fuzz_postings(struct slice input);
void fuzz_query_seeds(void (*visit)(struct slice input, void *context), void *context);
void fuzz_postings_seeds(void (*visit)(struct slice input, void *context), void *context);

/* An input is the slices of a stream, each a string of plain bytes, which are compressed and sealed
 * for it. Whatever follows an empty one is passed on as it is. */
void fuzz_stream(struct slice input);
void fuzz_stream_seeds(void (*visit)(struct slice input, void *context), void *context);

/* The first returns 0 if the input is a whole archive. */
int fuzz_read_archive(struct slice input);
void fuzz_archive(struct slice input);
void fuzz_archive_seeds(void (*visit)(struct slice input, void *context), void *context);

/* A reply's input is a byte for the kind of request, one for the status, a line for Content-Range,
 * and the body. The settings' is both of the AWS CLI's files, and what credential_process prints.
 */
void fuzz_s3_reply(struct slice input);
void fuzz_s3_settings(struct slice input);
void fuzz_s3_reply_seeds(void (*visit)(struct slice input, void *context), void *context);
void fuzz_s3_settings_seeds(void (*visit)(struct slice input, void *context), void *context);

void fuzz_commit(struct slice input);
void fuzz_commit_seeds(void (*visit)(struct slice input, void *context), void *context);

/* An input is a superblock without its checksum. */
void fuzz_envelope(struct slice input);
void fuzz_envelope_seeds(void (*visit)(struct slice input, void *context), void *context);

#endif
