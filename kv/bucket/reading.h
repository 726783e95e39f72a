/* Reading a segment, piece by piece, from wherever each one is. */
#ifndef SILT_BUCKET_READING_H
#define SILT_BUCKET_READING_H

#include "kv/bucket/bucket_private.h"

/* These four are operations of storage.h. */
int bucket_segment_read(const struct storage_segment *stored, uint64_t offset, void *data,
                        size_t size);
void bucket_segment_advise(const struct storage_segment *stored, uint64_t offset, uint64_t size,
                           enum storage_advice advice);
int bucket_segment_keep(const struct storage_segment *stored, uint64_t offset, uint64_t size);
void bucket_segment_report_damage(const struct storage_segment *stored, uint64_t offset,
                                  const char *what);

/* The same read, which is not counted as the engine's. */
int bucket_read(struct bucket *bucket, struct bucket_segment *segment, uint64_t offset,
                uint8_t *data, size_t size);

/* A pack_successor, whose context is the bucket. */
bool bucket_next_pack(void *context, struct pack_ref *pack);

#endif
