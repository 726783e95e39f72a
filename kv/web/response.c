/* A cause never quotes the server, which may repeat a secret of the URL. */
#include "kv/web/response.h"

#include <errno.h>

#include "kv/base/hash.h"
#include "kv/s3/content_range.h"
#include "kv/s3/text.h"
#include "kv/storage/storage.h"

/* After this long, the second that a file's time names is surely over. */
enum { SETTLED_SECONDS = 2, DIGEST_DIGITS = 32 };

int response_is_nonsense(const char *server, const char *fault, char cause[OBJECT_CAUSE_BYTES]) {
    return fail_with(cause, -EAGAIN, "%s gives a faulty answer: %s", server, fault);
}

/* The look of it is not enough, since some servers hash the size and the time. */
static bool is_tag_a_digest(const struct response *response) {
    return response->is_from_s3 && *response->etag == '"' &&
           strspn(response->etag + 1, TEXT_DIGITS "abcdefABCDEF") >= DIGEST_DIGITS;
}

static uint32_t unsettled_seconds(const struct response *response) {
    if (response->modified_seconds < 0 || is_tag_a_digest(response))
        return 0;
    int64_t age = response->now_seconds - response->modified_seconds;
    return age > -SETTLED_SECONDS && age < SETTLED_SECONDS ? (uint32_t)(SETTLED_SECONDS - age) : 0;
}

static int explain_refusal(const struct response *response, char *cause) {
    const char *server = response->server;
    uint32_t status = response->status;
    if (status == 404 || status == 410)
        return fail_with(cause, -ENXIO, "no such file: %s does not have it (HTTP %u)", server,
                         status);
    if (status == 401)
        return fail_with(cause, -EACCES, "access denied: %s %s user and password (HTTP 401)",
                         server, response->was_given_login ? "wants another" : "asks for a");
    if (status == 403)
        return fail_with(cause, -EACCES,
                         "access denied: %s forbids it, or the link has expired (HTTP 403)",
                         server);
    if (status == 408 || status == 429 || (status >= 500 && status != 501))
        return fail_with(cause, -EAGAIN, "%s is failing or busy (HTTP %u)", server, status);
    return fail_with(cause, -EPROTO, "%s refuses to send it (HTTP %u)", server, status);
}

/* A file that is no longer than the span may come whole. */
static int judge_whole(const struct response *response, struct span span,
                       struct file_version *version, char *cause) {
    version->size_bytes = response->body_bytes;
    if (!response->is_too_long && (span.offset == 0 || response->body_bytes == 0))
        return 0;
    if (strncasecmp(response->content_type, "text/html", strlen("text/html")) == 0)
        return fail_with(cause, -ENOTSUP,
                         "%s ignores Range requests, and sends a web page instead of an image",
                         response->server);
    return fail_with(cause, -ENOTSUP,
                     "%s ignores Range requests, so the image would have to be downloaded whole",
                     response->server);
}

static int judge_part(const struct response *response, struct span span,
                      struct file_version *version, char *cause) {
    struct content_range range;
    if (!content_range_parse(response->content_range, &range))
        return response_is_nonsense(response->server, "it does not say which range it sent", cause);
    if (response->is_too_long || range.first != span.offset ||
        range.last + 1 - range.first != response->body_bytes)
        return response_is_nonsense(response->server, "it sent another range than was asked for",
                                    cause);
    if (range.total > STORAGE_MAX_BYTES)
        return fail_with(cause, -ENOTSUP, "%s does not tell the size of the file",
                         response->server);
    version->size_bytes = range.total;
    return 0;
}

/* If it does not say where the file ends, that is somewhere before the span. */
static int judge_past_end(const struct response *response, struct span span,
                          struct file_version *version, char *cause) {
    if (!content_range_parse_total(response->content_range, &version->size_bytes))
        version->size_bytes = 0;
    if (version->size_bytes > span.offset)
        return response_is_nonsense(response->server, "it refuses a range that the file has",
                                    cause);
    return 0;
}

int response_judge(const struct response *response, struct span span, struct file_version *version,
                   uint64_t *received_bytes, char cause[OBJECT_CAUSE_BYTES]) {
    *version = (struct file_version){
        .tag = checksum(slice_of_text(response->etag), (uint64_t)response->modified_seconds),
        .is_tag_a_digest = is_tag_a_digest(response),
        .unsettled_seconds = unsettled_seconds(response)};
    *received_bytes = 0;
    if (response->status == 416)
        return judge_past_end(response, span, version, cause);
    if (response->status != 200 && response->status != 206)
        return explain_refusal(response, cause);
    if (*response->content_encoding && strcasecmp(response->content_encoding, "identity") != 0)
        return fail_with(cause, -ENOTSUP,
                         "%s sends it with a Content-Encoding, so ranges cannot be read; serve it "
                         "without compression",
                         response->server);
    *received_bytes = response->body_bytes;
    return (response->status == 200 ? judge_whole : judge_part)(response, span, version, cause);
}
