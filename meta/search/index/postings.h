/* A list of postings says where a term occurs. It is varints: an odd one moves on to a document,
 * and an even one to a position in it, each by half its value. A document may be continued with a
 * move of 0. */
#ifndef SILTFS_SEARCH_POSTINGS_H
#define SILTFS_SEARCH_POSTINGS_H

#include "kv/base/codec.h"

/* An occurrence. It also tells the time, since words are indexed in this order. */
struct posting {
    uint64_t document;
    uint64_t position;
};

static inline bool posting_precedes(struct posting a, struct posting b) {
    return a.document != b.document ? a.document < b.document : a.position < b.position;
}

/* Start with a cursor, and zero the rest. */
struct postings_reader {
    struct cursor cursor;
    struct posting at;
};

/* Returns false at the end, or if the cursor has failed. */
static inline bool postings_next(struct postings_reader *reader) {
    while (reader->cursor.left > 0) {
        uint64_t step = cursor_varint(&reader->cursor);
        if (step & 1) {
            reader->at = (struct posting){reader->at.document + (step >> 1), 0};
        } else {
            reader->at.position += step >> 1;
            return cursor_require(&reader->cursor, reader->at.position <= INT64_MAX);
        }
    }
    return false;
}

struct liveness;

/* Appends a list to one that ends with document `last`, which it advances. It leaves out the dead,
 * unless `liveness` is null. Returns false if the list is malformed, or starts too early. */
bool postings_append(struct buffer *out, uint64_t *last, struct slice list,
                     const struct liveness *liveness);

/* The same, with no filter, for a list that is known to be sound. */
void postings_join(struct buffer *out, uint64_t last, struct slice list);

#endif
