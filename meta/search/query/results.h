/* From ranked documents to paths and lines. It needs no lock on the index. */
#ifndef SILTFS_SEARCH_RESULTS_H
#define SILTFS_SEARCH_RESULTS_H

#include "meta/search/search.h"

/* `ranked` is what evaluate_query gives. */
int results_deliver(struct meta *meta, struct slice ranked, const struct search_request *request);

#endif
