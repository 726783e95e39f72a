/* Turning a file's bytes into UTF-8, a piece at a time. The first piece decides the encoding. */
#ifndef SILTFS_SEARCH_DECODE_H
#define SILTFS_SEARCH_DECODE_H

#include "kv/base/codec.h"

enum encoding {
    ENCODING_UNKNOWN,
    ENCODING_UTF8,
    ENCODING_UTF16LE,
    ENCODING_UTF16BE,
    ENCODING_WINDOWS_1252,
    ENCODING_BINARY
};

/* Start it zeroed. */
struct decoder {
    enum encoding encoding;
    struct buffer text;
};

/* Sets `text`, which is valid and whole UTF-8, and lasts until the next call. Returns how many of
 * the bytes it took: unless they are the last, it may leave up to three. From the first piece that
 * is not text on, the encoding is ENCODING_BINARY and there is no text. */
size_t decode_piece(struct decoder *decoder, struct slice bytes, bool is_last, struct slice *text);

#endif
