/* A range's block: its terms in order, each with the ids of any blocks of its own and then its
 * latest postings. A term is stored as what it adds to the one before. */
#ifndef SILTFS_SEARCH_BLOCK_H
#define SILTFS_SEARCH_BLOCK_H

#include "meta/search/words/words.h"

struct block_entry {
    struct slice term;
    struct slice pieces; /* varint ids, oldest first */
    struct slice postings;
    uint64_t last_document; /* in those, or 0 if they are too few for it to be stored */
};

/* The last term that was read or written. Start it zeroed. */
struct block_context {
    size_t size;
    uint8_t term[WORD_SPACE_BYTES];
};

/* Returns false at the end, or if the cursor has failed. The term lies in the context. */
bool entry_take(struct cursor *cursor, struct block_context *context, struct block_entry *entry);
void entry_put(struct buffer *block, struct block_context *context,
               const struct block_entry *entry);

#endif
