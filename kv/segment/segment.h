/* A segment, as logs, tables and values use it. This is their only way to the storage: it counts
 * references, checks bounds, and seals what they store. storage.h has the rules for each kind of
 * write. */
#ifndef SILT_SEGMENT_H
#define SILT_SEGMENT_H

#include "kv/base/error.h"
#include "kv/crypt/cipher.h"
#include "kv/storage/storage.h"

/* What all the segments of one store have in common. It does not change. */
struct segment_env {
    struct storage *storage;
    struct hasher hasher;
    struct cipher *cipher; /* null for a plain store */
    uint64_t salt;
    uint8_t compression;
    struct table_memory *table_memory;
};

struct segment_env segment_env_of(struct storage *storage, const struct storage_root *root,
                                  struct cipher *cipher, struct table_memory *table_memory);

struct segment;
struct dictionary;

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

/* Like the id, but it also tells apart the segments of two copies of an encrypted store. */
uint64_t segment_identity(const struct segment *segment);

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

/* ---- Seals ----
 *
 * A structure is a seal, a header and a body. The seal is a checksum or, in an encrypted store, the
 * tag with which the body is encrypted. Either holds only at the structure's own place. Sealing and
 * unsealing work in place.
 *
 * The offset goes into the message's id. So only the opening that made a segment may seal for it,
 * and only once for each offset, whether or not the bytes were then written. */

enum { SEAL_MAX_BYTES = TAG_BYTES, RENEWABLE_SEAL_MAX_BYTES = VOUCHER_BYTES };

struct structure {
    uint8_t *data;
    size_t size;
    size_t header_bytes; /* between the seal and the body */
};

size_t segment_seal_bytes(const struct segment *segment);
void segment_seal(const struct segment *segment, uint64_t offset, struct structure structure);

/* A structure that fails, perhaps for being too short, may be left with a spoiled body. */
bool segment_unseal(const struct segment *segment, uint64_t offset, struct structure structure);

/* A renewable seal has an id of its own, so any opening may put one anywhere, time and again. Its
 * header has at most 8 bytes. */
size_t segment_renewable_seal_bytes(const struct segment *segment);
void segment_seal_renewably(const struct segment *segment, uint64_t offset,
                            struct structure structure);
bool segment_unseal_renewable(const struct segment *segment, uint64_t offset,
                              struct structure structure);

/* ---- Packing and sharing. Changing these needs the edit lock. ---- */

/* What its blocks or values are compressed with, or null if it is not packed. */
struct dictionary *segment_dictionary(const struct segment *segment);

/* Retains one, which may be null, for a segment that has none. */
void segment_set_dictionary(struct segment *segment, struct dictionary *dictionary);

/* decompress_in_place, with that dictionary. */
int segment_decompress(const struct segment *segment, struct buffer *bytes, size_t plain_size);

/* Whether several records may point to one of its values. */
bool segment_is_shared(const struct segment *segment);
void segment_set_shared(struct segment *segment, bool is_shared);

/* ---- Damage ---- */

/* Reports that `what`, which starts at `offset`, is damaged, and marks the store. */
void segment_report_damage(const struct segment *segment, uint64_t offset, const char *what);

/* A note for whoever moves values, kept until closing: this one is not worth trying again. */
bool segment_is_unreadable(const struct segment *segment);
void segment_mark_unreadable(struct segment *segment);

/* ---- In the manifest ---- */

void segment_encode(const struct segment *segment, struct buffer *out);

/* Returns null, and fails the cursor unless memory is to blame. */
struct segment *segment_decode(const struct segment_env *env, struct cursor *cursor, bool is_log);

#endif
