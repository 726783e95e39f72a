/* A query as people type it: with the spaces, quotes and dashes of their keyboards, and with habits
 * from other search tools. */
#ifndef SILTFS_SEARCH_QUERY_TEXT_H
#define SILTFS_SEARCH_QUERY_TEXT_H

#include "meta/search/query/query.h"

/* These bytes are free to stand for something else, since any that is typed becomes a space. */
enum { FOREIGN_QUOTE = '\t', INVISIBLE = '\v' };

/* Any space is ' ' here, a dash '-', a curly single quote '\'' and any other foreign quote
 * FOREIGN_QUOTE. A formatting character is INVISIBLE within a term, and a space at its edge. None
 * of them is part of a word, so the words are the same. */
struct query_text {
    char bytes[QUERY_MAX_BYTES + 1];
    uint16_t offsets[QUERY_MAX_BYTES + 1]; /* of each byte in what was typed */
};

bool query_text_read(const char *typed, struct query_text *text, struct query_fault *fault);

/* Looks in an unquoted term for syntax that other tools have and this one lacks, which would
 * otherwise pass for punctuation. The reason is null if there is none. */
struct query_fault query_text_find_foreign(const char *term);

#endif
