/* Taking s3://BUCKET/PREFIX apart. As in the AWS CLI, the prefix is literal: nothing in it is an
 * escape. What stores or proxies would rewrite on the way is refused. */
#ifndef SILT_S3_LOCATION_H
#define SILT_S3_LOCATION_H

#include "kv/objects/objects.h"

/* A key has at most 1,024 bytes, and the names need some of them. */
enum { LOCATION_BUCKET_MAX = 255, LOCATION_PREFIX_MAX = 900 };

struct location {
    char bucket[LOCATION_BUCKET_MAX + 1];
    char prefix[LOCATION_PREFIX_MAX + 2]; /* empty, or with a slash at its end */
};

/* 0 or -EINVAL. */
int location_parse(const char *text, struct location *location, char cause[OBJECT_CAUSE_BYTES]);

#endif
