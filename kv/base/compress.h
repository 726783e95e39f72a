/* zstd, with a context per thread. Bytes are stored compressed only if that is clearly smaller,
 * so equal stored and plain sizes mean that they are stored as they are. */
#ifndef SILT_COMPRESS_H
#define SILT_COMPRESS_H

#include "kv/base/codec.h"

/* Appends the stored form of `plain`. Level 0 never compresses. */
void compress_append(struct buffer *out, struct slice plain, int32_t level);

/* Replaces the contents of `bytes`, a stored form, with the plain form. -EBADMSG if malformed. */
int decompress_in_place(struct buffer *bytes, size_t plain_size);

#endif
