/* One address of a store, and the URL of a bucket there. */
#ifndef SILT_S3_ENDPOINT_H
#define SILT_S3_ENDPOINT_H

#include "kv/objects/objects.h"

enum { ENDPOINT_MAX_BYTES = 512 };

enum addressing {
    ADDRESSING_AUTO, /* virtual at AWS, and by path elsewhere */
    ADDRESSING_PATH,
    ADDRESSING_VIRTUAL, /* the bucket is in the host's name, if it can be */
};

struct endpoint {
    char name[ENDPOINT_MAX_BYTES];           /* for messages */
    char bucket_url[2 * ENDPOINT_MAX_BYTES]; /* with no slash at its end */
    bool is_virtual;
};

/* 0 or -EINVAL. */
int endpoint_parse(struct slice url, const char *bucket, enum addressing addressing,
                   struct endpoint *endpoint, char cause[OBJECT_CAUSE_BYTES]);

#endif
