/* A segment, as logs, tables and values use it. This is their only way to the storage: it counts
 * references, checks bounds, and salts checksums. storage.h has the rules for each kind of write.
 */
#ifndef SILT_SEGMENT_H
#define SILT_SEGMENT_H

#include "kv/base/error.h"
#include "kv/storage/storage.h"

/* What all the segments of one store have in common. It does not change. */
struct segment_env {
    struct storage *storage;
    struct hasher hasher;
    uint64_t salt;
    uint8_t compression;
    struct table_memory *table_memory;
};

struct segment_env segment_env_of(struct storage *storage, const struct storage_root *root,
                                  struct table_memory *table_memory);

struct segment;

/* A part of a segment. */
struct byte_range {
    uint64_t offset;
    uint64_t size;
};

/* Makes an empty segment, or returns null. The last reference frees its space. */
struct segment *segment_new(const struct segment_env *env);
struct segment *segment_retain(struct segment *segment);
void segment_release(struct segment *segment);

uint64_t segment_id(const struct segment *segment);
uint64_t segment_size(const struct segment *segment);
const struct segment_env *segment_env(const struct segment *segment);

/* For calls that are one kind of storage's own. */
const struct storage_segment *segment_stored(const struct segment *segment);

int segment_append(struct segment *segment, struct slice bytes);
int segment_finish(struct segment *segment, uint64_t size);

int segment_make_log(struct segment *segment, uint64_t size, uint64_t reserve_bytes);
int segment_write_log(struct segment *log, uint64_t offset, struct slice bytes, bool is_streaming);

/* Both give -EBADMSG for bytes past the end. Loading replaces the buffer's contents. */
int segment_read(const struct segment *segment, uint64_t offset, void *data, size_t size);
int segment_load(const struct segment *segment, uint64_t offset, uint64_t size, struct buffer *out);

/* About as much of the range as lies within the segment. */
void segment_advise(const struct segment *segment, uint64_t offset, uint64_t size,
                    enum storage_advice advice);

/* For the checksum of a structure that starts at `offset`. */
uint64_t segment_salt(const struct segment *segment, uint64_t offset);

/* Reports that `what`, which starts at `offset`, is damaged, and marks the store. */
void segment_report_damage(const struct segment *segment, uint64_t offset, const char *what);

/* A note for whoever moves values, kept until closing: this one is not worth trying again. */
bool segment_is_unreadable(const struct segment *segment);
void segment_mark_unreadable(struct segment *segment);

void segment_encode(const struct segment *segment, struct buffer *out);

/* Returns null, and fails the cursor unless memory is to blame. */
struct segment *segment_decode(const struct segment_env *env, struct cursor *cursor, bool is_log);

#endif
