/* Names and link targets. Each is a buffer with a zero after its last byte. */
#ifndef SILTFS_ARCHIVE_NAME_H
#define SILTFS_ARCHIVE_NAME_H

#include <iconv.h>

#include "kv/base/codec.h"

void name_set(struct buffer *name, struct slice bytes);

/* A null text makes it empty. */
void name_set_text(struct buffer *name, const char *text);

static inline const char *name_text(const struct buffer *name) {
    return name->data && !name->failed ? (const char *)name->data : "";
}

bool name_is_ascii(struct slice name);

/* Turns each backslash into a slash. */
void name_turn_slashes(struct buffer *name);

/* The same for names that differ only in how their accents are composed. */
uint64_t name_loose_hash(struct slice name, uint64_t seed);

/* A conversion to UTF-8. Start it zeroed. */
struct charset {
    const char *name; /* or null, if it is not open */
    iconv_t converter;
};

/* Returns false if iconv does not know it. The name is not copied. */
bool charset_open(struct charset *charset, const char *name);
void charset_close(struct charset *charset);

/* Returns false, and leaves the name alone, if it is not text in that charset. */
bool charset_decode(const struct charset *charset, struct buffer *name);

/* Whether slashes and dots are themselves in it, as they must be in a path. */
bool charset_fits_paths(const struct charset *charset);

#endif
