/* A query is clauses that must all hold. A clause is phrases of which one must occur, or one phrase
 * that must not. A plain word is a phrase of one. */
#ifndef SILTFS_SEARCH_QUERY_H
#define SILTFS_SEARCH_QUERY_H

#include "meta/search/words/words.h"

enum { QUERY_MAX_BYTES = 4096, QUERY_WORDS_MAX = 64 };

struct query_word {
    size_t size;
    uint8_t bytes[WORD_SPACE_BYTES];
};

struct phrase {
    uint8_t first, count; /* of the words */
    bool is_prefix;       /* of one word */
    bool is_excluded;
    bool is_alternative; /* to the phrase before */
};

struct query {
    size_t word_count, phrase_count;
    struct query_word words[QUERY_WORDS_MAX];
    struct phrase phrases[QUERY_WORDS_MAX];
};

struct query_fault {
    const char *reason;
    size_t offset; /* in the text */
};

bool query_parse(const char *text, struct query *query, struct query_fault *fault);

static inline struct slice query_word_slice(const struct query_word *word) {
    return (struct slice){word->bytes, word->size};
}

static inline bool word_matches(struct slice word, struct slice sought, bool is_prefix) {
    word.size = is_prefix ? min_u64(word.size, sought.size) : word.size;
    return slice_equal(word, sought);
}

#endif
