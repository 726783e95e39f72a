/* A zstd dictionary, which packed segments are compressed with. All of their data depends on it, so
 * it is stored twice, in a segment of its own. It is read on first use. Any thread may use one. */
#ifndef SILT_DICTIONARY_H
#define SILT_DICTIONARY_H

#include "kv/base/compress.h"
#include "kv/segment/segment.h"

enum { DICTIONARY_MAX_BYTES = 4 << 20 };

/* The empty one, for data that is packed but has no use for a dictionary. It is not stored. */
struct dictionary *dictionary_empty(void);

/* Makes one in memory, from data that was written up to batch `sequence`, or returns null. */
struct dictionary *dictionary_new(struct slice bytes, uint64_t sequence);

/* Both accept null. */
struct dictionary *dictionary_retain(struct dictionary *dictionary);
void dictionary_release(struct dictionary *dictionary);

uint64_t dictionary_sequence(const struct dictionary *dictionary);

/* Whether two, of which either may be null, are stored in one place. */
bool dictionary_is_same(const struct dictionary *a, const struct dictionary *b);

/* Reads it now, unless it has been. Accepts null. */
int dictionary_load(struct dictionary *dictionary);

/* The decompressor stays the dictionary's. The compressor is the caller's, to free. */
int dictionary_decompressor(struct dictionary *dictionary, const struct decompressor **made);
int dictionary_compressor(struct dictionary *dictionary, int32_t level, struct compressor **made);

/* Reads both copies from storage, and returns how many are whole. */
int dictionary_verify(struct dictionary *dictionary);

/* Whether one of its copies has been found damaged, and it could be stored again. */
bool dictionary_needs_repair(struct dictionary *dictionary);

/* Returns its segment, to be released, or null if it has none. */
struct segment *dictionary_retain_segment(struct dictionary *dictionary);

/* ---- These need the edit lock ---- */

/* Writes it to a new segment, and hands over the one that it had, or null. Keep that until a
 * manifest has the new one, or else give it back to dictionary_restore. */
int dictionary_store(struct dictionary *dictionary, const struct segment_env *env,
                     struct segment **former);
void dictionary_restore(struct dictionary *dictionary, struct segment *former);

void dictionary_encode(const struct dictionary *dictionary, struct buffer *out);

/* Fails as segment_decode does. */
struct dictionary *dictionary_decode(const struct segment_env *env, struct cursor *cursor);

#endif
