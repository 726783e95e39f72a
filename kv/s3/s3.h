/* The objects under one prefix of an S3 bucket. */
#ifndef SILT_S3_H
#define SILT_S3_H

#include "kv/objects/objects.h"
#include "kv/silt.h"

/* `location` is s3://BUCKET/PREFIX. `endpoints` is URLs with spaces between them, or null for
 * SILTFS_ENDPOINTS, or else what the AWS CLI would use. It makes no request, and tells the reporter
 * why it fails. */
int s3_open(const char *location, const char *endpoints, const struct silt_reporter *reporter,
            struct object_store **store);

/* The one spelling of a location, which has no slash at its end. It is the caller's to free, and is
 * null only if memory ran out. */
char *s3_canonical_location(const char *location);

#endif
