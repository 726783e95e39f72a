/* The index as a query sees it: the stored ranges and documents, and the postings that are still in
 * memory. Only the indexer changes it. -EUCLEAN means that what is stored is damaged. */
#ifndef SILTFS_SEARCH_INDEX_H
#define SILTFS_SEARCH_INDEX_H

#include "meta/core/volume.h"
#include "meta/search/index/layout.h"
#include "meta/search/index/liveness.h"
#include "meta/search/index/terms.h"

struct index {
    struct meta *meta;
    struct index_state state;
    struct liveness liveness;
    struct terms terms;
};

/* Loads the state, the ranges and the liveness, and makes room for `memory_bytes` of postings.
 * Whatever it returns, call index_close, which also accepts an index that is zeroed. */
int index_open(struct meta *meta, uint64_t memory_bytes, struct index *index);
void index_close(struct index *index);

static inline size_t index_range_count(const struct index *index) {
    return terms_range_count(&index->terms);
}

static inline struct term_range **index_ranges(const struct index *index) {
    return terms_ranges(&index->terms);
}

/* An item of the index that must be there. `scratch` is left empty. */
int index_load(const struct index *index, uint64_t group, uint64_t number, struct buffer *value);
int index_load_document(const struct index *index, uint64_t number, struct buffer *scratch,
                        struct document *document);

#endif
