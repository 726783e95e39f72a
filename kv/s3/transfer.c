/* HTTP, TLS and signing, all of which are libcurl's. */
#include "kv/s3/transfer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>

#include "kv/s3/reply.h"
#include "kv/s3/text.h"

enum {
    HEADERS_MAX_BYTES = 64 << 10,
    REFUSAL_MAX_BYTES = 256 << 10,
    SOCKET_BUFFER_BYTES = 256 << 10,
};

/* ---- Receiving ---- */

static long get_number(const struct transfer *transfer, CURLINFO which) {
    long number = 0;
    loaded.curl_easy_getinfo(transfer->easy, which, &number);
    return number;
}

/* 0 if it is not known. */
static uint64_t get_size(const struct transfer *transfer, CURLINFO which) {
    curl_off_t size = 0;
    loaded.curl_easy_getinfo(transfer->easy, which, &size);
    return size > 0 ? (uint64_t)size : 0;
}

static struct slice get_header(const struct transfer *transfer, const char *name) {
    struct curl_header *header = NULL;
    bool is_found =
        loaded.curl_easy_header(transfer->easy, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK;
    return slice_of_text(is_found ? header->value : "");
}

static size_t on_header(const char *line, size_t unit, size_t count, void *context) {
    struct transfer *transfer = context;
    struct slice text = {(const uint8_t *)line, unit * count};
    transfer->header_bytes += text.size;
    if (text_is(text, "\r\n") || text_is(text, "\n"))
        transfer->has_whole_head = get_number(transfer, CURLINFO_RESPONSE_CODE) >= 200;
    return transfer->header_bytes <= HEADERS_MAX_BYTES ? count : 0;
}

static size_t on_body(const char *bytes, size_t unit, size_t count, void *context) {
    struct transfer *transfer = context;
    const struct request *request = transfer->plan.request;
    struct reply *reply = &transfer->reply;
    size_t size = unit * count;
    reply->status = (uint32_t)get_number(transfer, CURLINFO_RESPONSE_CODE);
    uint64_t limit = reply_is_success(reply) ? request->limit_bytes : REFUSAL_MAX_BYTES;
    uint64_t promised = get_size(transfer, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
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
    return get_size(transfer, CURLINFO_SIZE_UPLOAD_T) + transfer->header_bytes +
           transfer->reply.body_bytes;
}

/* ---- Sending ---- */

static curl_socket_t open_socket(__attribute__((unused)) void *context,
                                 __attribute__((unused)) curlsocktype purpose,
                                 const struct curl_sockaddr *address) {
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

static bool set_number(struct transfer *transfer, CURLoption option, long number) {
    return loaded.curl_easy_setopt(transfer->easy, option, number) == CURLE_OK;
}

static bool set_pointer(struct transfer *transfer, CURLoption option, const void *pointer) {
    return loaded.curl_easy_setopt(transfer->easy, option, pointer) == CURLE_OK;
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

/* By default libcurl verifies certificates, and follows no redirect. */
static bool set_connection(struct transfer *transfer) {
    static const struct {
        CURLoption option;
        long value;
    } numbers[] = {
        {CURLOPT_NOSIGNAL, 1},
        {CURLOPT_QUICK_EXIT, 1}, /* or abandoning a transfer waits for its DNS query */
        {CURLOPT_HTTP_VERSION, CURL_HTTP_VERSION_1_1},
        {CURLOPT_TCP_KEEPALIVE, 1},
        {CURLOPT_SUPPRESS_CONNECT_HEADERS, 1},
        {CURLOPT_BUFFERSIZE, SOCKET_BUFFER_BYTES},
        {CURLOPT_UPLOAD_BUFFERSIZE, SOCKET_BUFFER_BYTES},
        /* The header cannot be left out: 7.88 would sign the line that suppresses it. */
        {CURLOPT_EXPECT_100_TIMEOUT_MS, 0},
    };
    const char *ca_bundle = transfer->plan.request->settings->ca_bundle;
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        if (!set_number(transfer, numbers[i].option, numbers[i].value))
            return false;
    }
    loaded.curl_easy_setopt(transfer->easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    loaded.curl_easy_setopt(transfer->easy, CURLOPT_HEADERFUNCTION, on_header);
    loaded.curl_easy_setopt(transfer->easy, CURLOPT_WRITEFUNCTION, on_body);
    if (ca_bundle)
        set_pointer(transfer, CURLOPT_CAPATH, NULL); /* it replaces the system's */
    return set_pointer(transfer, CURLOPT_HEADERDATA, transfer) &&
           set_pointer(transfer, CURLOPT_WRITEDATA, transfer) &&
           set_pointer(transfer, CURLOPT_ERRORBUFFER, transfer->detail) &&
           set_pointer(transfer, CURLOPT_USERAGENT, "siltfs/" SILTFS_VERSION) &&
           set_number(transfer, CURLOPT_CONNECTTIMEOUT_MS, transfer->plan.connect_ms) &&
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
    return set_number(transfer, CURLOPT_POSTFIELDSIZE, (long)request->body.size) &&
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
        loaded.curl_multi_remove_handle(transfer->multi, transfer->easy);
    if (transfer->easy)
        loaded.curl_easy_reset(transfer->easy);
    loaded.curl_slist_free_all(transfer->headers);
    transfer->multi = NULL;
    transfer->headers = NULL;
}

int transfer_start(struct transfer *transfer, CURLM *multi, const struct transfer_plan *plan,
                   char cause[OBJECT_CAUSE_BYTES]) {
    assert(!transfer->multi);
    reply_free(&transfer->reply);
    *transfer = (struct transfer){.easy = transfer->easy ? transfer->easy : loaded.curl_easy_init(),
                                  .plan = *plan,
                                  .reply.endpoint = plan->endpoint->name};
    if (transfer->easy && set_connection(transfer) && set_url(transfer) && set_method(transfer) &&
        (!*plan->request->keys->id || set_signature(transfer)) &&
        set_pointer(transfer, CURLOPT_HTTPHEADER, transfer->headers) &&
        loaded.curl_multi_add_handle(multi, transfer->easy) == CURLM_OK) {
        transfer->multi = multi;
        return 0;
    }
    stop(transfer);
    return fail_with(cause, -ENOMEM, "libcurl lacks memory, or was built without AWS signatures");
}

/* libcurl's own words are used only for TLS. Elsewhere they may quote a proxy's password. */
static int explain_failure(const struct transfer *transfer, CURLcode result, char *cause) {
    const char *endpoint = transfer->plan.endpoint->name;
    const char *reason = loaded.curl_easy_strerror(result);
    const char *detail = *transfer->detail ? transfer->detail : reason;
    int system_error = (int)get_number(transfer, CURLINFO_OS_ERRNO);
    switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION:
        return fail_with(
            cause, -EKEYREJECTED,
            "the certificate of %s is not trusted: %s; AWS_CA_BUNDLE names whom to trust", endpoint,
            detail);
    case CURLE_SSL_CACERT_BADFILE:
        return fail_with(cause, -EKEYREJECTED, "cannot load the certificates to check %s with: %s",
                         endpoint, detail);
    case CURLE_SSL_CONNECT_ERROR:
        return fail_with(cause, -EAGAIN, "cannot reach %s with TLS: %s", endpoint, detail);
    case CURLE_COULDNT_CONNECT:
        return fail_with(cause, -EAGAIN, "cannot reach %s: %s", endpoint,
                         system_error ? strerror(system_error) : reason);
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_OPERATION_TIMEDOUT:
        return fail_with(cause, -EAGAIN, "cannot reach %s: %s", endpoint, reason);
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
        return fail_with(cause, -EAGAIN, "%s does not answer as an S3 store: that is not HTTP",
                         endpoint);
    default:
        if (transfer->header_bytes > HEADERS_MAX_BYTES)
            return fail_with(cause, -EAGAIN,
                             "%s does not answer as an S3 store: its headers are too long",
                             endpoint);
        return fail_with(cause, -EAGAIN, "the connection to %s was lost: %s", endpoint,
                         result == CURLE_OK ? "the reply was cut off" : reason);
    }
}

/* libcurl takes a head that was cut off for a reply with no body. On the other hand, a store may
 * refuse an upload and hang up before all of it is sent, and that answer counts. */
static bool has_reply(const struct transfer *transfer, CURLcode result) {
    const struct reply *reply = &transfer->reply;
    uint64_t promised = get_size(transfer, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T);
    if (!transfer->has_whole_head)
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
    reply->status = (uint32_t)get_number(transfer, CURLINFO_RESPONSE_CODE);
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
    loaded.curl_easy_cleanup(transfer->easy);
}
