/* A request and its reply, apart from how they travel. */
#ifndef SILT_S3_REQUEST_H
#define SILT_S3_REQUEST_H

#include "kv/s3/keys.h"
#include "kv/s3/settings.h"

enum request_kind { REQUEST_GET, REQUEST_GET_RANGE, REQUEST_LIST, REQUEST_CREATE, REQUEST_REMOVE };

enum { SHA256_HEX_BYTES = 65, MD5_BASE64_BYTES = 25, CONTENT_RANGE_BYTES = 80 };

struct request {
    enum request_kind kind;
    const struct settings *settings;
    const char *name;  /* of the object, or null */
    const char *query; /* escaped and sorted, or null */
    const struct keys *keys;

    struct slice body;
    const char *replaced_tag;      /* for REQUEST_CREATE: the ETag that it replaces, or null */
    char sha256[SHA256_HEX_BYTES]; /* for x-amz-content-sha256 */
    char md5[MD5_BASE64_BYTES];    /* or empty */

    uint64_t limit_bytes; /* of a good reply's body, and so the size of a range */
    uint64_t offset;
    void *data; /* where a range goes */
    const struct object_listing *listing;
};

/* Start it zeroed. */
struct reply {
    const char *endpoint; /* its name */
    uint32_t status;
    char content_range[CONTENT_RANGE_BYTES];
    char region[REGION_BYTES]; /* x-amz-bucket-region */
    struct object_tag etag;    /* or empty */

    uint64_t body_bytes;
    struct buffer body; /* empty if it went straight to the request's `data` */
    bool is_too_long;   /* and so was abandoned */

    /* What judging it finds. */
    bool blames_keys;
    struct buffer names;
    struct buffer token;
};

static inline bool request_is_read(const struct request *request) {
    return request->kind != REQUEST_CREATE && request->kind != REQUEST_REMOVE;
}

static inline bool reply_is_success(const struct reply *reply) {
    return reply->status >= 200 && reply->status < 300;
}

static inline void reply_free(struct reply *reply) {
    buffer_free(&reply->body);
    buffer_free(&reply->names);
    buffer_free(&reply->token);
    *reply = (struct reply){0};
}

#endif
