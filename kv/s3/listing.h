/* ListObjectsV2: the query for a page, and reading the page. */
#ifndef SILT_S3_LISTING_H
#define SILT_S3_LISTING_H

#include "kv/s3/request.h"

void listing_put_query(struct buffer *query, const struct location *location,
                       const struct object_listing *listing);

/* The most that a page's body may have. */
uint64_t listing_limit_bytes(const struct object_listing *listing);

/* Sets the reply's names and token. */
int listing_parse(const struct request *request, struct reply *reply,
                  char cause[OBJECT_CAUSE_BYTES]);

#endif
