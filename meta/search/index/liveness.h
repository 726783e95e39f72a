/* Which documents are alive: a bit each, in pages that are stored as items. A number is never used
 * again, and a page of dead ones takes no room. Start it zeroed. */
#ifndef SILTFS_SEARCH_LIVENESS_H
#define SILTFS_SEARCH_LIVENESS_H

#include "kv/base/codec.h"
#include "kv/silt.h"

enum { LIVENESS_PAGE_BYTES = 512, LIVENESS_PAGE_DOCUMENTS = 8 * LIVENESS_PAGE_BYTES };

#define DOCUMENT_LIMIT ((uint64_t)1 << 36)

struct liveness {
    struct buffer pages; /* pointers, or nulls */
    struct buffer dirty; /* the numbers of pages */
    uint64_t unfinished; /* a document that is being read, and whose postings are needed */
};

static inline uint8_t **liveness_pages(const struct liveness *liveness) {
    return (uint8_t **)(void *)liveness->pages.data;
}

static inline bool liveness_has(const struct liveness *liveness, uint64_t document) {
    uint64_t page = document / LIVENESS_PAGE_DOCUMENTS;
    const uint8_t *bits =
        page < liveness->pages.size / sizeof(uint8_t *) ? liveness_pages(liveness)[page] : NULL;
    return bits && bits[document % LIVENESS_PAGE_DOCUMENTS / 8] >> document % 8 & 1;
}

static inline bool liveness_keeps(const struct liveness *liveness, uint64_t document) {
    return liveness_has(liveness, document) || document == liveness->unfinished;
}

/* The first from `document` on that is alive, or DOCUMENT_LIMIT. */
uint64_t liveness_next(const struct liveness *liveness, uint64_t document);

int liveness_set(struct liveness *liveness, uint64_t document, bool is_alive);

/* -EUCLEAN if the bytes are no page. */
int liveness_load_page(struct liveness *liveness, uint64_t page, struct slice bytes);

/* Adds the pages that have changed to a batch. */
void liveness_save(struct liveness *liveness, struct silt_batch *batch);
void liveness_destroy(struct liveness *liveness);

#endif
