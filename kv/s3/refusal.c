/* The error's code decides where it is a known one, and otherwise the HTTP status does. */
#include "kv/s3/refusal.h"

#include <errno.h>
#include <stdio.h>

#include "kv/s3/text.h"
#include "kv/s3/xml.h"

enum { SECRET_SIGN_BYTES = 12 };

enum meaning {
    UNKNOWN,
    NO_OBJECT,
    NO_BUCKET,
    BAD_BUCKET,
    TAKEN,
    PAST_END,
    WRONG_ID,
    WRONG_SECRET,
    WRONG_TOKEN,
    EXPIRED,
    DENIED,
    ARCHIVED,
    WRONG_REGION,
    REDIRECTED,
    SKEWED,
    UNIMPLEMENTED,
    FULL,
    OVER_QUOTA,
    PASSING,
};

static const struct {
    const char *code;
    enum meaning meaning;
} codes[] = {
    {"NoSuchKey", NO_OBJECT},
    {"NoSuchBucket", NO_BUCKET},
    {"InvalidBucketName", BAD_BUCKET},
    {"PreconditionFailed", TAKEN},
    {"InvalidRange", PAST_END},
    {"InvalidAccessKeyId", WRONG_ID},
    {"SignatureDoesNotMatch", WRONG_SECRET},
    {"InvalidToken", WRONG_TOKEN},
    {"InvalidTokenId", WRONG_TOKEN},
    {"ExpiredToken", EXPIRED},
    {"TokenRefreshRequired", EXPIRED},
    {"AccessDenied", DENIED},
    {"InvalidObjectState", ARCHIVED},
    {"RequestTimeTooSkewed", SKEWED},
    {"NotImplemented", UNIMPLEMENTED},
    {"XMinioStorageFull", FULL},
    {"InsufficientCapacity", FULL},
    {"QuotaExceeded", OVER_QUOTA},
    {"XMinioAdminBucketQuotaExceeded", OVER_QUOTA},
    {"BadDigest", PASSING},
    {"ConditionalRequestConflict", PASSING},
    {"IncompleteBody", PASSING},
    {"InternalError", PASSING},
    {"OperationAborted", PASSING},
    {"RequestTimeout", PASSING},
    {"ServiceUnavailable", PASSING},
    {"SlowDown", PASSING},
    {"SlowDownRead", PASSING},
    {"SlowDownWrite", PASSING},
    {"XAmzContentSHA256Mismatch", PASSING},
};

/* Garage gives only a general code for the first three, as MinIO does for a disk that fills. */
static const struct {
    const char *part;
    enum meaning meaning;
} messages[] = {
    {"Forbidden: No such key", WRONG_ID},
    {"Forbidden: Invalid signature", WRONG_SECRET},
    {"Bad request: Date is too old", SKEWED},
    {"no space left on device", FULL},
};

static const struct {
    const char *verb;
    const char *right;
} actions[] = {
    [REQUEST_GET] = {"read", "s3:GetObject"},
    [REQUEST_GET_RANGE] = {"read", "s3:GetObject"},
    [REQUEST_LIST] = {"list", "s3:ListBucket"},
    [REQUEST_CREATE] = {"write", "s3:PutObject"},
    [REQUEST_REMOVE] = {"delete", "s3:DeleteObject"},
};

void refusal_note(struct refusal *refusal, const char *field, struct slice text) {
    if (strcmp(field, "Code") == 0)
        text_copy(refusal->code, sizeof refusal->code, text_trim(text));
    else if (strcmp(field, "Message") == 0)
        text_copy(refusal->message, sizeof refusal->message, text_trim(text));
    else if (strcmp(field, "Region") == 0)
        text_copy(refusal->region, sizeof refusal->region, text_trim(text));
}

static void visit_error(void *refusal, const char *path, struct slice text) {
    static const char parent[] = "/Error/";
    if (strncmp(path, parent, strlen(parent)) == 0)
        refusal_note(refusal, path + strlen(parent), text);
}

int refusal_parse(struct slice body, struct refusal *refusal) {
    *refusal = (struct refusal){0};
    int error = xml_walk(body, "Error", visit_error, refusal);
    if (error)
        *refusal = (struct refusal){0};
    return error;
}

int refusal_of_nonsense(const struct reply *reply, const char *fault,
                        char cause[OBJECT_CAUSE_BYTES]) {
    return fail_with(cause, -EAGAIN, "%s does not answer as an S3 store: %s (HTTP %u)",
                     reply->endpoint, fault, reply->status);
}

/* The region that the store names, if that is not the one in use. */
static const char *other_region(const struct refusal *refusal, const struct request *request,
                                const struct reply *reply) {
    const char *region = *reply->region ? reply->region : refusal->region;
    return is_region(region) && strcmp(region, request->settings->region) != 0 ? region : NULL;
}

static enum meaning meaning_of_status(uint32_t status) {
    switch (status) {
    case 401:
    case 403:
        return DENIED;
    case 412:
        return TAKEN;
    case 416:
        return PAST_END;
    case 501:
        return UNIMPLEMENTED;
    case 507:
        return FULL;
    case 307: /* for a while after a bucket is made */
    case 408:
    case 409:
    case 429:
    case 499:
        return PASSING;
    default:
        if (status >= 500)
            return PASSING;
        return status >= 300 && status < 400 ? REDIRECTED : UNKNOWN;
    }
}

static enum meaning meaning_of(const struct refusal *refusal, const struct request *request,
                               const struct reply *reply) {
    for (size_t i = 0; i < sizeof messages / sizeof *messages; i++) {
        if (strstr(refusal->message, messages[i].part))
            return messages[i].meaning;
    }
    for (size_t i = 0; i < sizeof codes / sizeof *codes; i++) {
        if (strcmp(codes[i].code, refusal->code) == 0)
            return codes[i].meaning;
    }
    bool may_be_region = reply->status == 301 || reply->status == 400 ||
                         strcmp(refusal->code, "AuthorizationHeaderMalformed") == 0;
    if (may_be_region && other_region(refusal, request, reply))
        return WRONG_REGION;
    return meaning_of_status(reply->status);
}

/* Whether it is a plain answer to this request, which needs no cause. */
static int answer_of(enum meaning meaning, const struct request *request, uint32_t status) {
    bool is_get = request->kind == REQUEST_GET || request->kind == REQUEST_GET_RANGE;
    if (meaning == NO_OBJECT && is_get && status == 404)
        return -ENOENT;
    if (meaning == NO_OBJECT && request->replaced_tag)
        return -EEXIST;
    return meaning == TAKEN && request->kind == REQUEST_CREATE ? -EEXIST : 0;
}

static int explain_denial(const struct request *request, const char *detail, char *cause) {
    const struct location *location = &request->settings->location;
    if (!*request->keys->id)
        return fail_with(cause, -EPERM,
                         "no credentials were found, and access is denied without them; set "
                         "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE");
    return fail_with(cause, -EPERM,
                     "access denied: these keys have no right to %s in the bucket %s, "
                     "which takes %s (%s)",
                     actions[request->kind].verb, location->bucket, actions[request->kind].right,
                     detail);
}

/* The AWS CLI keeps these as part of a value too, and some stores allow them in a key. */
static const char *likely_slip(const char *key) {
    bool is_quoted = *key == '"' || *key == '\'' || strncmp(key, "“", strlen("“")) == 0;
    if (is_quoted)
        return "; the quotes around it count as part of it";
    return strstr(key, " #") || strstr(key, " ;") ? "; a comment after it counts as part of it"
                                                  : "";
}

static int explain_keys(enum meaning meaning, const struct keys *keys, const struct reply *reply,
                        const char *code, char *cause) {
    if (meaning == EXPIRED)
        return fail_with(cause, -EKEYEXPIRED, "the credentials have expired (%s)", code);
    if (meaning == WRONG_ID)
        return fail_with(cause, -EACCES, "wrong keys: %s does not know the access key ID (%s)%s",
                         reply->endpoint, code, likely_slip(keys->id));
    return fail_with(cause, -EACCES, "wrong keys: %s does not accept the %s (%s)%s",
                     reply->endpoint,
                     meaning == WRONG_TOKEN ? "session token" : "secret access key", code,
                     likely_slip(meaning == WRONG_TOKEN ? keys->token : keys->secret));
}

static int explain_other(enum meaning meaning, const struct request *request,
                         const struct reply *reply, const char *detail, char *cause) {
    const char *endpoint = reply->endpoint;
    if (meaning == UNIMPLEMENTED && request->kind == REQUEST_CREATE)
        return fail_with(cause, -ENOTSUP,
                         "%s does not support conditional writes (If-None-Match), so it cannot be "
                         "written safely (%s)",
                         endpoint, detail);
    if (meaning == PAST_END && request->kind == REQUEST_GET_RANGE)
        return fail_with(cause, -ERANGE, "the object %s is shorter than expected", request->name);
    if (meaning == ARCHIVED && request->name)
        return fail_with(cause, -EACCES, "the object %s is archived, and must be restored (%s)",
                         request->name, detail);
    if (meaning == PASSING)
        return fail_with(cause, -EAGAIN, "%s is failing or busy (%s)", endpoint, detail);
    if (meaning == REDIRECTED)
        return fail_with(
            cause, -EPROTO,
            "%s redirects elsewhere, which is not followed; check the endpoint and the "
            "region (%s)",
            endpoint, detail);
    return fail_with(cause, meaning == UNIMPLEMENTED ? -ENOTSUP : -EPROTO, "%s refuses to %s (%s)",
                     endpoint, actions[request->kind].verb, detail);
}

static int explain_foreign(const struct reply *reply, char *cause) {
    if (reply->status == 400 && strncmp(reply->endpoint, "http:", strlen("http:")) == 0 &&
        reply->body.size > 0 &&
        memmem(reply->body.data, reply->body.size, "HTTPS", strlen("HTTPS")))
        return fail_with(cause, -EPROTO, "%s expects TLS; start the endpoint with https://",
                         reply->endpoint);
    return refusal_of_nonsense(reply, "its error is not in S3's form", cause);
}

static bool quotes(const char *message, const char *secret) {
    return *secret && memmem(message, strlen(message), secret, strnlen(secret, SECRET_SIGN_BYTES));
}

/* The store's own words, unless they repeat a secret. */
static void describe(const struct refusal *refusal, const struct keys *keys, uint32_t status,
                     char detail[OBJECT_CAUSE_BYTES]) {
    const char *code = refusal->code, *message = refusal->message;
    if (quotes(message, keys->token) || quotes(message, keys->secret))
        message = "";
    snprintf(detail, OBJECT_CAUSE_BYTES, "HTTP %u%s%s%s%s", status, *code ? " " : "", code,
             *message ? ": " : "", message);
}

int refusal_explain(const struct refusal *refusal, const struct request *request,
                    struct reply *reply, char cause[OBJECT_CAUSE_BYTES]) {
    const char *bucket = request->settings->location.bucket, *code = refusal->code;
    enum meaning meaning = meaning_of(refusal, request, reply);
    int answer = answer_of(meaning, request, reply->status);
    if (answer)
        return answer;
    char detail[OBJECT_CAUSE_BYTES];
    describe(refusal, request->keys, reply->status, detail);

    switch (meaning) {
    case NO_BUCKET:
        return fail_with(cause, -ENXIO, "no such bucket: %s has none named %s", reply->endpoint,
                         bucket);
    case BAD_BUCKET:
        return fail_with(cause, -ENXIO, "no such bucket: %s does not allow the name %s",
                         reply->endpoint, bucket);
    case WRONG_ID:
    case WRONG_SECRET:
    case WRONG_TOKEN:
    case EXPIRED:
        reply->blames_keys = true;
        return explain_keys(meaning, request->keys, reply, code, cause);
    case DENIED:
        reply->blames_keys = true;
        return explain_denial(request, detail, cause);
    case WRONG_REGION:
        return fail_with(cause, -ENXIO,
                         "wrong region: the bucket %s is in %s, not %s; set AWS_REGION", bucket,
                         other_region(refusal, request, reply), request->settings->region);
    case SKEWED:
        return fail_with(cause, -ETIME,
                         "this host's clock is too far from that of %s; set the time (%s)",
                         reply->endpoint, code);
    case FULL:
        return fail_with(cause, -ENOSPC, "the store at %s is full (%s)", reply->endpoint, detail);
    case OVER_QUOTA:
        return fail_with(cause, -EDQUOT, "the bucket %s is over its quota (%s)", bucket, detail);
    default:
        if (meaning == UNKNOWN && !*code)
            return explain_foreign(reply, cause);
        return explain_other(meaning, request, reply, detail, cause);
    }
}
