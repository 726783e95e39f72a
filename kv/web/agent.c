/* A caller borrows a line, and drives it itself, since libcurl cannot share connections among
 * threads that run at once. It takes a multi handle to notice a cancellation soon. */
#include "kv/web/agent.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/worker.h"
#include "kv/s3/pool.h"
#include "kv/s3/text.h"
#include "kv/web/trust.h"

enum {
    POLL_MS = 20,
    SKIPPED_MAX_BYTES = 64 << 10, /* of a body that is read only to keep the connection */
};

struct line {
    CURLM *multi;
    struct http http;

    /* Of the request under way. */
    struct span span;
    uint64_t body_bytes;
    bool is_too_long;
};

struct agent {
    struct trust trust;
    struct curl_slist *headers;
    _Atomic uint64_t requests, bytes_downloaded;
    struct pool lines;
};

/* ---- Lines ---- */

static void line_free(struct line *line) {
    loaded.curl_easy_cleanup(line->http.easy);
    loaded.curl_multi_cleanup(line->multi);
    free(line);
}

static struct line *line_new(void) {
    struct line *line = calloc(1, sizeof *line);
    if (!line)
        return NULL;
    line->multi = loaded.curl_multi_init();
    line->http.easy = loaded.curl_easy_init();
    if (line->multi && line->http.easy)
        return line;
    line_free(line);
    return NULL;
}

static struct line *borrow_line(struct agent *agent) {
    struct line *line = pool_take(&agent->lines);
    return line ? line : line_new();
}

static void return_line(struct agent *agent, struct line *line) {
    loaded.curl_multi_remove_handle(line->multi, line->http.easy);
    loaded.curl_easy_reset(line->http.easy);
    if (!pool_put(&agent->lines, line))
        line_free(line);
}

struct agent *agent_new(void) {
    struct agent *agent = malloc(sizeof *agent);
    if (!agent)
        return NULL;
    *agent = (struct agent){.headers = loaded.curl_slist_append(NULL, "Accept-Encoding: identity"),
                            .lines.lock = PTHREAD_MUTEX_INITIALIZER};
    trust_load(&agent->trust);
    if (agent->headers)
        return agent;
    agent_free(agent);
    return NULL;
}

void agent_free(struct agent *agent) {
    if (!agent)
        return;
    for (struct line *line; (line = pool_take(&agent->lines));)
        line_free(line);
    loaded.curl_slist_free_all(agent->headers);
    trust_free(&agent->trust);
    free(agent);
}

void agent_count(const struct agent *agent, struct silt_bucket_stats *stats) {
    stats->gets = agent->requests;
    stats->bytes_downloaded = agent->bytes_downloaded;
}

/* ---- One request ---- */

/* A server that ignores the range is cut off at its first bytes. */
static size_t on_body(const char *bytes, size_t unit, size_t count, void *context) {
    struct line *line = context;
    size_t size = unit * count;
    uint32_t status = http_status(&line->http);
    bool is_wanted = status == 200 || status == 206;
    uint64_t limit = is_wanted ? line->span.size : SKIPPED_MAX_BYTES;
    line->is_too_long = size > limit - line->body_bytes ||
                        http_size(&line->http, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T) > limit;
    if (line->is_too_long)
        return 0;
    if (is_wanted)
        memcpy(line->span.data + line->body_bytes, bytes, size);
    line->body_bytes += size;
    return count;
}

static int start(const struct agent *agent, struct line *line, const struct range_request *request,
                 char *cause) {
    struct http *http = &line->http;
    const struct login *login = request->login;
    struct span span = request->span;
    *line = (struct line){.multi = line->multi, .http.easy = http->easy, .span = span};
    char range[sizeof "18446744073709551615-18446744073709551615"];
    snprintf(range, sizeof range, "%" PRIu64 "-%" PRIu64, span.offset, span.offset + span.size - 1);
    loaded.curl_easy_setopt(http->easy, CURLOPT_WRITEFUNCTION, on_body);
    bool is_set = http_prepare(http, (uint32_t)min_u64(request->patience_ms, INT32_MAX)) &&
                  http_set_pointer(http, CURLOPT_WRITEDATA, line) &&
                  http_set_pointer(http, CURLOPT_URL, request->address->url) &&
                  http_set_pointer(http, CURLOPT_RANGE, range) &&
                  http_set_pointer(http, CURLOPT_HTTPHEADER, agent->headers) &&
                  (!login || (http_set_pointer(http, CURLOPT_USERNAME, login->user) &&
                              http_set_pointer(http, CURLOPT_PASSWORD, login->password)));
    int error = is_set ? 0 : -ENOMEM;
    if (!error && address_has_tls(request->address))
        error = trust_apply(&agent->trust, http, cause);
    if (!error && loaded.curl_multi_add_handle(line->multi, http->easy) != CURLM_OK)
        error = -ENOMEM;
    return error;
}

static int await_end(struct line *line, struct object_call *call,
                     const struct range_request *request, CURLcode *result) {
    uint64_t moved_ms = clock_ms(), progress = 0;
    for (CURLMcode code = CURLM_OK; code == CURLM_OK;) {
        int count = 0;
        code = loaded.curl_multi_perform(line->multi, &count);
        const CURLMsg *message = loaded.curl_multi_info_read(line->multi, &count);
        if (message) {
            *result = message->data.result;
            return 0;
        }
        if (object_call_is_cancelled(call))
            return fail_with(call->cause, -EAGAIN, "the request was cancelled");
        if (progress != line->http.header_bytes + line->body_bytes)
            moved_ms = clock_ms();
        progress = line->http.header_bytes + line->body_bytes;
        if (clock_ms() - moved_ms > request->patience_ms)
            return fail_with(call->cause, -EAGAIN, "cannot reach %s: it does not answer in time",
                             request->address->origin);
        if (code == CURLM_OK)
            code = loaded.curl_multi_poll(line->multi, NULL, 0, POLL_MS, NULL);
    }
    return fail_with(call->cause, -EAGAIN, "libcurl has failed");
}

static int explain_failure(const struct line *line, CURLcode result, const char *server,
                           char *cause) {
    char fault[OBJECT_CAUSE_BYTES];
    int error = http_explain_failure(&line->http, result, server, TRUST_VARIABLE, fault);
    return error == -EPROTO ? response_is_nonsense(server, fault, cause)
                            : fail_with(cause, error, "%s", fault);
}

/* Returns null unless the response is a redirect that says where to. */
static const char *redirect_of(const struct http *http) {
    char *url = NULL;
    loaded.curl_easy_getinfo(http->easy, CURLINFO_REDIRECT_URL, &url);
    return url;
}

static int judge(const struct line *line, CURLcode result, struct range_request *request,
                 char *cause) {
    const struct http *http = &line->http;
    if (!http->has_whole_head || (result != CURLE_OK && !line->is_too_long))
        return explain_failure(line, result, request->address->origin, cause);
    if (redirect_of(http)) {
        int error = address_follow(request->address, redirect_of(http), cause);
        return error ? error : AGENT_REDIRECTED;
    }
    int64_t now_seconds = loaded.curl_getdate(http_header(http, "Date"), NULL);
    struct response response = {
        .server = request->address->origin,
        .was_given_login = request->login,
        .status = http_status(http),
        .content_range = http_header(http, "Content-Range"),
        .content_encoding = http_header(http, "Content-Encoding"),
        .content_type = http_header(http, "Content-Type"),
        .etag = http_header(http, "ETag"),
        .is_from_s3 = *http_header(http, "x-amz-request-id"),
        .modified_seconds = loaded.curl_getdate(http_header(http, "Last-Modified"), NULL),
        .now_seconds = now_seconds >= 0 ? now_seconds : (int64_t)(clock_wall_ms() / 1000),
        .body_bytes = line->body_bytes,
        .is_too_long = line->is_too_long};
    return response_judge(&response, request->span, &request->version, &request->received_bytes,
                          cause);
}

int agent_get(struct agent *agent, struct object_call *call, struct range_request *request) {
    struct line *line = borrow_line(agent);
    if (!line)
        return -ENOMEM;
    CURLcode code = CURLE_OK;
    int result = start(agent, line, request, call->cause);
    if (!result)
        result = await_end(line, call, request, &code);
    if (!result)
        result = judge(line, code, request, call->cause);
    agent->requests++;
    agent->bytes_downloaded += line->body_bytes;
    return_line(agent, line);
    return result;
}
