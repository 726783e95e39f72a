/* Cutting UTF-8 into words: runs of letters, digits and underscores, case-folded and composed.
 *
 * In scripts that are written without spaces, each character is a word. Other letters in the same
 * run are not a whole word, and so end with WORD_JOINED. */
#ifndef SILTFS_SEARCH_WORDS_H
#define SILTFS_SEARCH_WORDS_H

#include "kv/base/codec.h"

enum { WORD_MAX_BYTES = 255, WORD_RAW_MAX_BYTES = 3 * WORD_MAX_BYTES, WORD_JOINED = 1 };

/* A word that is too long comes empty. Eight bytes past its end may be read. */
typedef void word_visitor(void *context, struct slice word);

/* Set the first two, and zero the rest. */
struct splitter {
    word_visitor *visit;
    void *context;

    size_t size;     /* which stops one past the limit */
    bool is_foreign; /* to ASCII */
    bool is_spaceless;
    bool is_joined;
    uint8_t word[WORD_RAW_MAX_BYTES + 16];
};

/* The text must be valid, and end with a whole character. A word may go on in the next. */
void splitter_feed(struct splitter *splitter, struct slice text);
void splitter_finish(struct splitter *splitter);

#endif
