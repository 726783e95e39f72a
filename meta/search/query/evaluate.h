/* Finding and ranking the documents that match a query. It only reads the index. */
#ifndef SILTFS_SEARCH_EVALUATE_H
#define SILTFS_SEARCH_EVALUATE_H

#include "meta/search/index/index.h"
#include "meta/search/query/query.h"

/* Appends, best first, a double score and an encoded document for each one that matches. */
int evaluate_query(const struct index *index, const struct query *query, struct buffer *ranked);

#endif
