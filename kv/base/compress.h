/* zstd, with a context per thread. Bytes are stored compressed only if that is clearly smaller,
 * so equal stored and plain sizes mean that they are stored as they are. */
#ifndef SILT_COMPRESS_H
#define SILT_COMPRESS_H

#include "kv/base/codec.h"

/* Appends the stored form of `plain`. Level 0 never compresses. */
void compress_append(struct buffer *out, struct slice plain, int32_t level);

/* Replaces the contents of `bytes`, a stored form, with the plain form. -EBADMSG if malformed. */
int decompress_in_place(struct buffer *bytes, size_t plain_size);

/* ---- With a dictionary, which may be empty. Any number of threads may use one of these. ---- */

struct compressor;
struct decompressor;

/* Both return null if memory is short, or the dictionary malformed. Freeing accepts null. */
struct compressor *compressor_new(struct slice dictionary, int32_t level);
void compressor_free(struct compressor *compressor);
struct decompressor *decompressor_new(struct slice dictionary);
void decompressor_free(struct decompressor *decompressor);

/* The stored form does not say which dictionary it needs. A null decompressor has none. */
void compress_append_with(struct buffer *out, struct slice plain,
                          const struct compressor *compressor);
int decompress_in_place_with(struct buffer *bytes, size_t plain_size,
                             const struct decompressor *decompressor);

/* Pieces of the data that a dictionary is for. Start it zeroed. */
struct samples {
    struct buffer bytes;
    struct buffer sizes; /* of size_t */
};

void samples_add(struct samples *samples, struct slice sample);
void samples_free(struct samples *samples);

/* Sets a dictionary of at most this size, which is empty if the samples yield none. */
int samples_train(const struct samples *samples, size_t size, struct buffer *dictionary);

#endif
