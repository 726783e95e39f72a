/* What each kind of request must be answered with. */
#include "kv/s3/reply.h"

#include <errno.h>
#include <inttypes.h>

#include "kv/s3/content_range.h"
#include "kv/s3/listing.h"
#include "kv/s3/refusal.h"
#include "kv/s3/text.h"
#include "kv/s3/xml.h"

/* What DeleteObjects says of the objects that it did not delete. */
struct removal {
    struct refusal current;
    struct refusal first;
    bool has_failed;
};

static int judge_range(const struct request *request, const struct reply *reply, char *cause) {
    struct content_range range = {0, reply->body_bytes - 1, reply->body_bytes};
    if (reply->status == 200 && (request->offset > 0 || reply->is_too_long || !*reply->etag.text))
        return refusal_of_nonsense(reply, "it ignores the range that was asked for", cause);
    if (reply->status != 200 && !content_range_parse(reply->content_range, &range))
        return refusal_of_nonsense(reply, "it does not say which range it sent", cause);
    bool is_as_said = range.last + 1 - range.first == reply->body_bytes && !reply->is_too_long;
    if (!is_as_said || range.first != request->offset ||
        (reply->body_bytes < request->limit_bytes && range.last + 1 != range.total))
        return refusal_of_nonsense(reply, "it sent another range than was asked for", cause);
    if (reply->body_bytes < request->limit_bytes)
        return fail_with(cause, -ERANGE, "the object %s is shorter than expected", request->name);
    return 0;
}

static int judge_object(const struct request *request, const struct reply *reply, char *cause) {
    if (!*reply->etag.text)
        return refusal_of_nonsense(reply, "the object has no ETag", cause);
    if (reply->is_too_long && request->kind == REQUEST_GET)
        return fail_with(cause, -EFBIG, "the object %s has more than %" PRIu64 " bytes",
                         request->name, request->limit_bytes);
    return 0;
}

static void visit_removal(void *context, const char *path, struct slice text) {
    static const char element[] = "/DeleteResult/Error";
    struct removal *removal = context;
    if (strncmp(path, element, strlen(element)) != 0 || removal->has_failed)
        return;
    const char *field = path + strlen(element);
    if (*field == '/') {
        refusal_note(&removal->current, field + 1, text);
    } else if (!*field) {
        removal->has_failed = strcmp(removal->current.code, "NoSuchKey") != 0;
        removal->first = removal->current;
        removal->current = (struct refusal){0};
    }
}

static int judge_removal(const struct request *request, struct reply *reply, char *cause) {
    struct removal removal = {0};
    int error = xml_walk(buffer_slice(&reply->body), "DeleteResult", visit_removal, &removal);
    if (error == -EBADMSG)
        return refusal_of_nonsense(reply, "it does not say what it deleted", cause);
    if (error || !removal.has_failed)
        return error;
    return refusal_explain(&removal.first, request, reply, cause);
}

int reply_judge(const struct request *request, struct reply *reply,
                char cause[OBJECT_CAUSE_BYTES]) {
    bool has_contents = request->kind == REQUEST_GET || request->kind == REQUEST_GET_RANGE;
    if (!reply_is_success(reply) || !has_contents) {
        /* A store that has begun a 200 can only fail in its body. */
        struct refusal refusal;
        int error = refusal_parse(buffer_slice(&reply->body), &refusal);
        if (error == -ENOMEM)
            return error;
        if (!error || !reply_is_success(reply))
            return refusal_explain(&refusal, request, reply, cause);
    }
    if (request->kind == REQUEST_GET_RANGE && (reply->status == 200 || reply->status == 206))
        return judge_range(request, reply, cause);
    if (reply->status != 200)
        return refusal_of_nonsense(reply, "that is not the status of a success", cause);
    if (reply->is_too_long && request->kind != REQUEST_GET)
        return refusal_of_nonsense(reply, "its reply is too long", cause);
    if (request->kind == REQUEST_LIST)
        return listing_parse(request, reply, cause);
    return request->kind == REQUEST_REMOVE ? judge_removal(request, reply, cause)
                                           : judge_object(request, reply, cause);
}
