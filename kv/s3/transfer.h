/* One request to one endpoint, on a libcurl handle. The caller drives the multi handle. */
#ifndef SILT_S3_TRANSFER_H
#define SILT_S3_TRANSFER_H

#include "kv/s3/http.h"
#include "kv/s3/request.h"

struct transfer_plan {
    const struct request *request;
    const struct endpoint *endpoint;
    uint32_t connect_ms;
    bool is_in_place; /* a range goes straight to the request's `data` */
};

/* Start it zeroed. It serves one request after another. */
struct transfer {
    struct http http;
    CURLM *multi; /* null unless it is running */
    struct transfer_plan plan;
    struct curl_slist *headers;
    struct reply reply;
};

int transfer_start(struct transfer *transfer, CURLM *multi, const struct transfer_plan *plan,
                   char cause[OBJECT_CAUSE_BYTES]);

/* A count that grows whenever bytes go either way. */
uint64_t transfer_progress(const struct transfer *transfer);

/* Ends a transfer that libcurl has finished, and judges its reply. If none came, the reply's status
 * is 0. */
int transfer_finish(struct transfer *transfer, CURLcode result, char cause[OBJECT_CAUSE_BYTES]);

/* Ends it, if it is running, and frees its reply. */
void transfer_abandon(struct transfer *transfer);

void transfer_free(struct transfer *transfer);

#endif
