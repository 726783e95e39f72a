/* What all requests through libcurl have in common, whether to a store or to a web server. */
#ifndef SILT_S3_HTTP_H
#define SILT_S3_HTTP_H

#include "kv/s3/libraries.h"

enum { HTTP_HEADERS_MAX_BYTES = 64 << 10 };

/* One request's handle, and what has been seen of the reply's head. */
struct http {
    CURL *easy;
    uint64_t header_bytes;
    bool has_whole_head; /* libcurl takes one that was cut off for a reply with no body */
    char detail[CURL_ERROR_SIZE];
};

/* ---- Setting it up. These fail if memory is short, or libcurl lacks the feature. ---- */

/* Comes first, on a handle that is new or has been reset. Certificates are verified, and no
 * redirect is followed. */
bool http_prepare(struct http *http, uint32_t connect_ms);

bool http_set_number(struct http *http, CURLoption option, long number);
bool http_set_pointer(struct http *http, CURLoption option, const void *pointer);

/* ---- The reply ---- */

uint32_t http_status(const struct http *http);

/* 0 if it is not known. */
uint64_t http_size(const struct http *http, CURLINFO which);

/* Empty if there is none. Valid until the handle is reset. */
const char *http_header(const struct http *http, const char *name);

/* Why no whole reply came from `server`: -EKEYREJECTED for a certificate, -EPROTO if what came is
 * not HTTP, and otherwise -EAGAIN. `trust_variable` is the one that names certificates. */
int http_explain_failure(const struct http *http, CURLcode result, const char *server,
                         const char *trust_variable, char cause[OBJECT_CAUSE_BYTES]);

#endif
