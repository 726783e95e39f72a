/* Where a bucket is and how to reach it, from the places that the AWS CLI looks in. */
#ifndef SILT_S3_SETTINGS_H
#define SILT_S3_SETTINGS_H

#include "kv/s3/endpoint.h"
#include "kv/s3/location.h"
#include "kv/s3/profile.h"

enum { SETTINGS_ENDPOINTS_MAX = 32, REGION_BYTES = 64 };

struct settings {
    struct location location;
    char region[REGION_BYTES];
    char *ca_bundle; /* an absolute path, or null for the system's certificates */
    struct endpoint endpoints[SETTINGS_ENDPOINTS_MAX];
    uint32_t endpoint_count;
};

/* `endpoints` is as for s3_open. The settings are to be freed even if this fails. */
int settings_read(const struct location *location, const char *endpoints,
                  const struct profile *profile, struct settings *settings,
                  char cause[OBJECT_CAUSE_BYTES]);
void settings_free(struct settings *settings);

bool is_region(const char *text);

#endif
