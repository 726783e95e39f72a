/* Judging a web server's response to a request for a range, of which nothing is trusted. */
#ifndef SILT_WEB_RESPONSE_H
#define SILT_WEB_RESPONSE_H

#include "kv/objects/objects.h"

struct span {
    uint64_t offset;
    size_t size; /* not 0 */
    uint8_t *data;
};

/* Headers that it lacks are empty. */
struct response {
    const char *server;
    bool was_given_login;
    uint32_t status;
    const char *content_range, *content_encoding, *content_type, *etag;
    bool is_from_s3;          /* or another store that speaks its protocol */
    int64_t modified_seconds; /* since 1970, or negative if it does not say */
    int64_t now_seconds;      /* by the server's clock, if it tells the time */
    uint64_t body_bytes;
    bool is_too_long; /* for the span, and so was abandoned */
};

/* What a server says of the file as a whole. */
struct file_version {
    uint64_t size_bytes;
    uint64_t tag; /* a hash of its ETag and time */

    /* Whether the tag stands for the contents. Most are made of the size and the time in seconds,
     * which another file can have too. */
    bool is_tag_a_digest;

    /* For how long writing to the file may still leave the tag as it is. */
    uint32_t unsettled_seconds;
};

/* 0 if the body is the start of the span. It is empty only if the file ends before that. Otherwise
 * -EAGAIN, or a refusal as in objects.h, but never -ENOENT. */
int response_judge(const struct response *response, struct span span, struct file_version *version,
                   uint64_t *received_bytes, char cause[OBJECT_CAUSE_BYTES]);

/* For a response that no server should give. It may be a proxy's, or damaged, so this is -EAGAIN.
 */
int response_is_nonsense(const char *server, const char *fault, char cause[OBJECT_CAUSE_BYTES]);

#endif
