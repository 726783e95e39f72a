/* HTTP, TLS and signing, all of which are libcurl's. */
#include "kv/s3/transfer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "kv/s3/reply.h"
#include "kv/s3/text.h"

enum { REFUSAL_MAX_BYTES = 256 << 10 };

/* ---- Receiving ---- */

static struct slice get_header(const struct transfer *transfer, const char *name) {
    return slice_of_text(http_header(&transfer->http, name));
}

static size_t on_body(const char *bytes, size_t unit, size_t count, void *context) {
    struct transfer *transfer = context;
    const struct request *request = transfer->plan.request;
    struct reply *reply = &transfer->reply;
    size_t size = unit * count;
    reply->status = http_status(&transfer->http);
    uint64_t limit = reply_is_success(reply) ? request->limit_bytes : REFUSAL_MAX_BYTES;
    uint64_t promised = http_size(&transfer->http, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
    reply->is_too_long = promised > limit || size > limit - reply->body_bytes;
    if (reply->is_too_long)
        return 0;
    if (transfer->plan.is_in_place && reply_is_success(reply)) {
        memcpy((uint8_t *)request->data + reply->body_bytes, bytes, size);
    } else {
        if (reply->body_bytes == 0)
            buffer_reserve(&reply->body, promised);
        buffer_put_bytes(&reply->body, bytes, size);
    }
    reply->body_bytes += size;
    return reply->body.failed ? 0 : count;
}

uint64_t transfer_progress(const struct transfer *transfer) {
    return http_size(&transfer->http, CURLINFO_SIZE_UPLOAD_T) + transfer->http.header_bytes +
           transfer->reply.body_bytes;
}

/* ---- Sending ---- */

static bool set_pointer(struct transfer *transfer, CURLoption option, const void *pointer) {
    return http_set_pointer(&transfer->http, option, pointer);
}

static bool add_header(struct transfer *transfer, const char *name, const char *value) {
    struct buffer line = {0};
    text_put(&line, name);
    text_put(&line, ": ");
    text_put(&line, value);
    const char *text = text_finish(&line);
    struct curl_slist *headers = text ? loaded.curl_slist_append(transfer->headers, text) : NULL;
    buffer_free(&line);
    if (headers)
        transfer->headers = headers;
    return headers;
}

static bool set_connection(struct transfer *transfer) {
    const char *ca_bundle = transfer->plan.request->settings->ca_bundle;
    loaded.curl_easy_setopt(transfer->http.easy, CURLOPT_WRITEFUNCTION, on_body);
    if (ca_bundle)
        set_pointer(transfer, CURLOPT_CAPATH, NULL); /* it replaces the system's */
    return http_prepare(&transfer->http, transfer->plan.connect_ms) &&
           set_pointer(transfer, CURLOPT_WRITEDATA, transfer) &&
           (!ca_bundle || set_pointer(transfer, CURLOPT_CAINFO, ca_bundle));
}

static bool set_url(struct transfer *transfer) {
    const struct request *request = transfer->plan.request;
    struct buffer url = {0};
    text_put(&url, transfer->plan.endpoint->bucket_url);
    if (request->name || transfer->plan.endpoint->is_virtual)
        text_put(&url, "/");
    if (request->name) {
        text_put_escaped(&url, slice_of_text(request->settings->location.prefix), "/");
        text_put_escaped(&url, slice_of_text(request->name), "/");
    } else {
        text_put(&url, "?");
        text_put(&url, request->query);
    }
    const char *text = text_finish(&url);
    bool is_set = text && set_pointer(transfer, CURLOPT_URL, text);
    buffer_free(&url);
    return is_set;
}

/* Given as fields, the body is not copied, and libcurl can send it again on a new connection. */
static bool set_body(struct transfer *transfer, const char *type) {
    const struct request *request = transfer->plan.request;
    const void *bytes = request->body.size ? (const void *)request->body.data : "";
    return http_set_number(&transfer->http, CURLOPT_POSTFIELDSIZE, (long)request->body.size) &&
           set_pointer(transfer, CURLOPT_POSTFIELDS, bytes) &&
           add_header(transfer, "Content-Type", type) &&
           (!*request->md5 || add_header(transfer, "Content-MD5", request->md5));
}

static bool set_method(struct transfer *transfer) {
    const struct request *request = transfer->plan.request;
    char range[CONTENT_RANGE_BYTES];
    switch (request->kind) {
    case REQUEST_GET_RANGE:
        snprintf(range, sizeof range, "bytes=%" PRIu64 "-%" PRIu64, request->offset,
                 request->offset + request->limit_bytes - 1);
        return add_header(transfer, "Range", range);
    case REQUEST_CREATE:
        return set_body(transfer, "application/octet-stream") &&
               set_pointer(transfer, CURLOPT_CUSTOMREQUEST, "PUT") &&
               (request->replaced_tag ? add_header(transfer, "If-Match", request->replaced_tag)
                                      : add_header(transfer, "If-None-Match", "*"));
    case REQUEST_REMOVE:
        return set_body(transfer, "application/xml");
    default:
        return true;
    }
}

static bool set_signature(struct transfer *transfer) {
    const struct request *request = transfer->plan.request;
    const struct keys *keys = request->keys;
    char scope[REGION_BYTES + sizeof "aws:amz::s3"];
    snprintf(scope, sizeof scope, "aws:amz:%s:s3", request->settings->region);
    return set_pointer(transfer, CURLOPT_AWS_SIGV4, scope) &&
           set_pointer(transfer, CURLOPT_USERNAME, keys->id) &&
           set_pointer(transfer, CURLOPT_PASSWORD, keys->secret) &&
           add_header(transfer, "x-amz-content-sha256", request->sha256) &&
           (!*keys->token || add_header(transfer, "x-amz-security-token", keys->token));
}

/* ---- From start to end ---- */

static void stop(struct transfer *transfer) {
    if (transfer->multi)
        loaded.curl_multi_remove_handle(transfer->multi, transfer->http.easy);
    if (transfer->http.easy)
        loaded.curl_easy_reset(transfer->http.easy);
    loaded.curl_slist_free_all(transfer->headers);
    transfer->multi = NULL;
    transfer->headers = NULL;
}

int transfer_start(struct transfer *transfer, CURLM *multi, const struct transfer_plan *plan,
                   char cause[OBJECT_CAUSE_BYTES]) {
    assert(!transfer->multi);
    reply_free(&transfer->reply);
    CURL *easy = transfer->http.easy ? transfer->http.easy : loaded.curl_easy_init();
    *transfer =
        (struct transfer){.http.easy = easy, .plan = *plan, .reply.endpoint = plan->endpoint->name};
    if (easy && set_connection(transfer) && set_url(transfer) && set_method(transfer) &&
        (!*plan->request->keys->id || set_signature(transfer)) &&
        set_pointer(transfer, CURLOPT_HTTPHEADER, transfer->headers) &&
        loaded.curl_multi_add_handle(multi, easy) == CURLM_OK) {
        transfer->multi = multi;
        return 0;
    }
    stop(transfer);
    return fail_with(cause, -ENOMEM, "libcurl lacks memory, or was built without AWS signatures");
}

static int explain_failure(const struct transfer *transfer, CURLcode result, char *cause) {
    const char *endpoint = transfer->plan.endpoint->name;
    char fault[OBJECT_CAUSE_BYTES];
    int error = http_explain_failure(&transfer->http, result, endpoint, "AWS_CA_BUNDLE", fault);
    if (error == -EPROTO)
        return fail_with(cause, -EAGAIN, "%s does not answer as an S3 store: %s", endpoint, fault);
    return fail_with(cause, error, "%s", fault);
}

/* A store may refuse an upload and hang up before all of it is sent, and that answer counts. */
static bool has_reply(const struct transfer *transfer, CURLcode result) {
    const struct reply *reply = &transfer->reply;
    uint64_t promised = http_size(&transfer->http, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
    if (!transfer->http.has_whole_head)
        return false;
    return result == CURLE_OK || reply->is_too_long ||
           (reply->status >= 300 && promised > 0 && reply->body_bytes == promised);
}

/* Without a length or chunks, a body that was cut off looks like a whole one. */
static bool may_be_cut_off(const struct transfer *transfer) {
    return transfer->plan.request->kind == REQUEST_GET && transfer->reply.status == 200 &&
           get_header(transfer, "Content-Length").size == 0 &&
           get_header(transfer, "Transfer-Encoding").size == 0;
}

static int judge(struct transfer *transfer, CURLcode result, char *cause) {
    struct reply *reply = &transfer->reply;
    reply->status = http_status(&transfer->http);
    if (reply->body.failed)
        return -ENOMEM;
    if (!has_reply(transfer, result)) {
        reply->status = 0;
        return explain_failure(transfer, result, cause);
    }
    if (may_be_cut_off(transfer))
        return fail_with(cause, -EAGAIN,
                         "%s does not answer as an S3 store: the object has no length",
                         reply->endpoint);
    text_copy(reply->content_range, sizeof reply->content_range,
              get_header(transfer, "Content-Range"));
    text_copy(reply->region, sizeof reply->region, get_header(transfer, "x-amz-bucket-region"));
    text_copy(reply->etag.text, sizeof reply->etag.text, get_header(transfer, "ETag"));
    return reply_judge(transfer->plan.request, reply, cause);
}

int transfer_finish(struct transfer *transfer, CURLcode result, char cause[OBJECT_CAUSE_BYTES]) {
    int error = judge(transfer, result, cause);
    stop(transfer);
    return error;
}

void transfer_abandon(struct transfer *transfer) {
    if (transfer->multi)
        stop(transfer);
    reply_free(&transfer->reply);
}

void transfer_free(struct transfer *transfer) {
    transfer_abandon(transfer);
    loaded.curl_easy_cleanup(transfer->http.easy);
}
