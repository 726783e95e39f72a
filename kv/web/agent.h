/* Single requests for a range, on connections that stay open. Any thread may make one. */
#ifndef SILT_WEB_AGENT_H
#define SILT_WEB_AGENT_H

#include "kv/silt.h"
#include "kv/web/address.h"
#include "kv/web/response.h"

enum { AGENT_REDIRECTED = 1 };

struct agent;

struct range_request {
    struct address *address;   /* which a redirect changes */
    const struct login *login; /* or null */
    struct span span;
    uint32_t patience_ms; /* in place of the call's */

    /* Set by a success, as by response_judge. */
    struct file_version version;
    uint64_t received_bytes;
};

/* libcurl must have been loaded. Returns null if memory is short. */
struct agent *agent_new(void);
void agent_free(struct agent *agent);

/* Returns 0, AGENT_REDIRECTED, or an error as from response_judge. */
int agent_get(struct agent *agent, struct object_call *call, struct range_request *request);

/* Sets the numbers of requests, and of bytes in their bodies. */
void agent_count(const struct agent *agent, struct silt_bucket_stats *stats);

#endif
