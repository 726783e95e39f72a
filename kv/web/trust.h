/* The certificates that the environment names, against which web servers are checked.
 *
 * They are read once, since a daemon leaves the directory that a path may be relative to. */
#ifndef SILT_WEB_TRUST_H
#define SILT_WEB_TRUST_H

#include "kv/s3/http.h"

#define TRUST_VARIABLE "SSL_CERT_FILE"

struct trust {
    struct buffer bundle; /* empty if none is named */

    /* A bundle that cannot be read matters only once there is a certificate to check. */
    int error;
    char cause[OBJECT_CAUSE_BYTES];
};

void trust_load(struct trust *trust);
void trust_free(struct trust *trust);

/* The trust must outlive the request. */
int trust_apply(const struct trust *trust, struct http *http, char cause[OBJECT_CAUSE_BYTES]);

#endif
