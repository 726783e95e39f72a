/* The postings in memory: a hash table of terms, each of which lies in its range's pages.
 *
 * Nearly every word misses the processor's caches, so words wait in a short queue, and their memory
 * is fetched in stages. */
#ifndef SILTFS_SEARCH_TERMS_H
#define SILTFS_SEARCH_TERMS_H

#include "meta/search/index/layout.h"

enum { TERMS_QUEUE_WORDS = 64 };

struct term;

struct term_range {
    uint64_t id;

    /* What is in memory, as offsets in the pool, or zeros. */
    uint32_t terms;
    uint32_t page;
    uint32_t page_used;
    uint64_t bytes;
    uint64_t first_document;
    uint64_t first_text_byte; /* of that document */

    struct range_record record;
};

struct queued_word {
    uint32_t hash;
    uint8_t size;
    uint8_t text[WORD_SPACE_BYTES];
};

struct terms {
    struct buffer ranges;        /* pointers, by ascending start */
    struct posting now;          /* of the next word */
    uint64_t text_bytes;         /* read since opening */
    uint64_t document_text_byte; /* where the latest document starts in that */
    uint64_t memory_bytes;
    struct term_range *overfull; /* or null */
    bool lacks_memory;

    uint8_t *pool; /* the slots, and then pages */
    size_t pool_bytes;
    uint64_t slot_mask, hash_key;
    uint32_t unused_page, free_page;
    size_t recent_range; /* that of the last new term, perhaps */
    size_t queued;
    struct queued_word queue[TERMS_QUEUE_WORDS];
};

static inline size_t terms_range_count(const struct terms *terms) {
    return terms->ranges.size / sizeof(struct term_range *);
}

static inline struct term_range **terms_ranges(const struct terms *terms) {
    return (struct term_range **)(void *)terms->ranges.data;
}

static inline struct slice range_start(const struct term_range *range) {
    return (struct slice){range->record.start, range->record.start_size};
}

/* For a list of pointers to ranges, which owns them. Extending adds a zeroed one, or gives null. */
struct term_range *ranges_extend(struct buffer *ranges);
void ranges_free(struct buffer *ranges);

/* Start it zeroed. Destroying frees the ranges too. */
int terms_init(struct terms *terms, uint64_t budget_bytes, uint64_t hash_key);
void terms_destroy(struct terms *terms);

size_t terms_find_range(const struct terms *terms, struct slice text);

/* Moves the ranges of a list to just after another. */
int terms_add_ranges(struct terms *terms, const struct term_range *after, struct buffer *ranges);

/* It must have nothing in memory. Its terms fall to the range before. */
void terms_remove_range(struct terms *terms, struct term_range *range);

static inline void terms_begin_document(struct terms *terms, uint64_t document) {
    terms->now = (struct posting){document, 0};
    terms->document_text_byte = terms->text_bytes;
}

/* A word_visitor. Nothing else may be done, nor `now` be used, until the queue has been drained. */
void terms_add_word(void *context, struct slice word);
void terms_drain(struct terms *terms);

/* Null if it has no postings in memory. */
const struct term *terms_find(const struct terms *terms, struct slice text);

/* Lists pointers to a range's terms, in order. */
int terms_sort(const struct terms *terms, const struct term_range *range, struct buffer *sorted);
void terms_drop(struct terms *terms, struct term_range *range);

struct slice term_text(const struct term *term);
uint64_t term_last_document(const struct term *term);
size_t term_postings_bytes(const struct term *term);

/* Replaces the buffer's contents. */
void term_postings(const struct terms *terms, const struct term *term, struct buffer *out);

#endif
