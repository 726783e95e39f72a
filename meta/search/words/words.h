/* Cutting UTF-8 into words: runs of letters, digits and underscores, case-folded and composed.
 *
 * In scripts that are written without spaces, each character is a word. Other letters in the same
 * run are not a whole word, and so end with WORD_JOINED. */
#ifndef SILTFS_SEARCH_WORDS_H
#define SILTFS_SEARCH_WORDS_H

#include "kv/base/codec.h"

enum {
    WORD_MAX_BYTES = 255,
    WORD_RAW_MAX_BYTES = 3 * WORD_MAX_BYTES,
    WORD_JOINED = 1,

    /* Words are handled many bytes at a time, so this many past the end of any must be readable. */
    WORD_SLACK_BYTES = 16,
    WORD_SPACE_BYTES = WORD_MAX_BYTES + WORD_SLACK_BYTES,
};

/* Eight of a word's bytes, with zeros for those past its end. */
static inline uint64_t word_part(struct slice word, size_t offset) {
    static const uint64_t masks[] = {0,          0xff,         0xffff,         0xffffff,
                                     0xffffffff, 0xffffffffff, 0xffffffffffff, 0xffffffffffffff,
                                     UINT64_MAX};
    return load_u64(word.data + offset) &
           masks[min_u64(word.size, offset + 8) - min_u64(word.size, offset)];
}

/* The order of their bytes. */
static inline int word_compare(struct slice a, struct slice b) {
    for (size_t offset = 0; offset < min_u64(a.size, b.size); offset += 8) {
        uint64_t x = word_part(a, offset), y = word_part(b, offset);
        if (x != y)
            return __builtin_bswap64(x) < __builtin_bswap64(y) ? -1 : 1;
    }
    return (a.size > b.size) - (a.size < b.size);
}

/* A word that is too long comes empty. */
typedef void word_visitor(void *context, struct slice word);

/* Set the first two, and zero the rest. */
struct splitter {
    word_visitor *visit;
    void *context;

    size_t size;     /* which stops one past the limit */
    bool is_foreign; /* to ASCII */
    bool is_spaceless;
    bool is_joined;
    uint8_t word[WORD_RAW_MAX_BYTES + WORD_SLACK_BYTES];
};

/* The text must be valid, and end with a whole character. A word may go on in the next. */
void splitter_feed(struct splitter *splitter, struct slice text);
void splitter_finish(struct splitter *splitter);

#endif
