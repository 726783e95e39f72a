/* The operations of an object store, as requests to S3. */
#include "kv/s3/s3.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/s3/client.h"
#include "kv/s3/credentials.h"
#include "kv/s3/libraries.h"
#include "kv/s3/listing.h"
#include "kv/s3/text.h"
#include "kv/s3/xml.h"

enum {
    ACKNOWLEDGEMENT_MAX_BYTES = 64 << 10,
    REMOVAL_ENTRY_MAX_BYTES = 8 << 10,
};

struct s3 {
    struct object_store store;
    struct profile_source source;
    struct settings settings;
    struct credentials *credentials;
    struct client *client;
    atomic_bool has_worked;
};

static struct s3 *s3_of(struct object_store *store) {
    return (struct s3 *)store;
}

/* ---- Sending ---- */

static int add_sha256(struct request *request, char *cause) {
    uint8_t digest[EVP_MAX_MD_SIZE];
    if (!loaded.EVP_Digest(request->body.data, request->body.size, digest, NULL,
                           loaded.EVP_sha256(), NULL))
        return fail_with(cause, -ELIBACC, "libcrypto cannot compute SHA-256");
    for (size_t i = 0; i < SHA256_HEX_BYTES / 2; i++)
        snprintf(request->sha256 + 2 * i, 3, "%02x", digest[i]);
    return 0;
}

static bool add_md5(struct request *request) {
    uint8_t digest[EVP_MAX_MD_SIZE];
    uint32_t size = 0;
    if (!loaded.EVP_Digest(request->body.data, request->body.size, digest, &size, loaded.EVP_md5(),
                           NULL))
        return false;
    loaded.EVP_EncodeBlock((uint8_t *)request->md5, digest, (int)size);
    return true;
}

/* Every store checks Content-MD5, but SeaweedFS does not check the SHA-256. The signature covers
 * the MD5, so an upload is spared the second digest unless this host forbids the first. */
static int add_digests(struct request *request, char *cause) {
    bool has_md5 = !request_is_read(request) && add_md5(request);
    if (has_md5 && request->kind == REQUEST_CREATE) {
        strcpy(request->sha256, "UNSIGNED-PAYLOAD");
        return 0;
    }
    if (!has_md5 && request->kind == REQUEST_REMOVE)
        return fail_with(cause, -ELIBACC, "libcrypto cannot compute MD5, which deleting needs");
    return add_sha256(request, cause);
}

/* Once the clocks have agreed, a skew is from a pause in mid-request, or is about to be set right.
 */
static int send_with_keys(struct s3 *s3, struct object_call *call, const struct request *request,
                          struct keys *keys, struct reply *reply) {
    int error = client_send(s3->client, call, request, reply);
    bool is_expected = error == -EPERM && call->expects_denial;
    if (reply->blames_keys && !is_expected && credentials_replace(s3->credentials, call, keys)) {
        reply_free(reply);
        error = client_send(s3->client, call, request, reply);
    }
    if (!error)
        atomic_store(&s3->has_worked, true);
    if (error == -ETIME)
        return atomic_load(&s3->has_worked) ? -EAGAIN : -EACCES;
    if (error == -EKEYEXPIRED)
        return credentials_are_fixed(s3->credentials) ? -EACCES : -EAGAIN;
    return error;
}

static int send_request(struct s3 *s3, struct object_call *call, struct request request,
                        struct reply *reply) {
    struct keys keys;
    request.settings = &s3->settings;
    request.keys = &keys;
    call->cause[0] = '\0';
    int error = add_digests(&request, call->cause);
    if (!error)
        error = credentials_get(s3->credentials, call, &keys);
    return error ? error : send_with_keys(s3, call, &request, &keys, reply);
}

static int conclude(struct object_call *call, struct reply *reply, int error) {
    reply_free(reply);
    return error == -ENOMEM && !*call->cause ? fail_with(call->cause, error, "out of memory")
                                             : error;
}

static void swap_buffers(struct buffer *a, struct buffer *b) {
    struct buffer held = *a;
    *a = *b;
    *b = held;
}

/* ---- The operations ---- */

static int s3_get(struct object_store *store, struct object_call *call, const char *name,
                  uint64_t limit_bytes, struct buffer *out) {
    struct request request = {.kind = REQUEST_GET, .name = name, .limit_bytes = limit_bytes};
    struct reply reply = {0};
    int error = send_request(s3_of(store), call, request, &reply);
    if (!error) {
        swap_buffers(out, &reply.body);
        call->tag = reply.etag;
    }
    return conclude(call, &reply, error);
}

static int s3_get_range(struct object_store *store, struct object_call *call, const char *name,
                        uint64_t offset, void *data, size_t size) {
    assert(size > 0);
    struct request request = {.kind = REQUEST_GET_RANGE,
                              .name = name,
                              .limit_bytes = size,
                              .offset = offset,
                              .data = data};
    struct reply reply = {0};
    if (offset > (uint64_t)INT64_MAX - size) /* a store would ignore a range that it cannot parse */
        return fail_with(call->cause, -ERANGE, "the object %s is shorter than expected", name);
    return conclude(call, &reply, send_request(s3_of(store), call, request, &reply));
}

static int s3_replace(struct object_store *store, struct object_call *call, const char *name,
                      struct slice bytes) {
    struct request request = {.kind = REQUEST_CREATE,
                              .name = name,
                              .body = bytes,
                              .replaced_tag = *call->tag.text ? call->tag.text : NULL,
                              .limit_bytes = ACKNOWLEDGEMENT_MAX_BYTES};
    struct reply reply = {0};
    int error = send_request(s3_of(store), call, request, &reply);
    if (!error)
        call->tag = reply.etag;
    return conclude(call, &reply, error);
}

static int s3_create(struct object_store *store, struct object_call *call, const char *name,
                     struct slice bytes) {
    call->tag = (struct object_tag){0};
    return s3_replace(store, call, name, bytes);
}

static void put_removal(struct buffer *body, const char *prefix, const char *const *names,
                        size_t count) {
    text_put(body, "<Delete xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">");
    for (size_t i = 0; i < count; i++) {
        text_put(body, "<Object><Key>");
        xml_put_escaped(body, prefix);
        xml_put_escaped(body, names[i]);
        text_put(body, "</Key></Object>");
    }
    text_put(body, "<Quiet>true</Quiet></Delete>");
}

static int s3_remove(struct object_store *store, struct object_call *call, const char *const *names,
                     size_t count) {
    assert(count > 0 && count <= OBJECT_BATCH_MAX);
    struct s3 *s3 = s3_of(store);
    struct buffer body = {0};
    put_removal(&body, s3->settings.location.prefix, names, count);
    struct request request = {
        .kind = REQUEST_REMOVE,
        .query = "delete=", /* libcurl 7.88 would sign "delete" with no equals sign */
        .body = buffer_slice(&body),
        .limit_bytes = ACKNOWLEDGEMENT_MAX_BYTES + count * REMOVAL_ENTRY_MAX_BYTES,
    };
    struct reply reply = {0};
    int error = body.failed ? -ENOMEM : send_request(s3, call, request, &reply);
    buffer_free(&body);
    return conclude(call, &reply, error);
}

static int s3_list(struct object_store *store, struct object_call *call,
                   struct object_listing *listing) {
    assert(listing->limit > 0 && listing->limit <= OBJECT_BATCH_MAX);
    struct s3 *s3 = s3_of(store);
    struct buffer query = {0};
    listing_put_query(&query, &s3->settings.location, listing);
    struct request request = {.kind = REQUEST_LIST,
                              .query = text_finish(&query),
                              .limit_bytes = listing_limit_bytes(listing),
                              .listing = listing};
    struct reply reply = {0};
    int error = request.query ? send_request(s3, call, request, &reply) : -ENOMEM;
    if (!error) {
        swap_buffers(&listing->names, &reply.names);
        swap_buffers(&listing->token, &reply.token);
    }
    buffer_free(&query);
    return conclude(call, &reply, error);
}

static void s3_close(struct object_store *store) {
    struct s3 *s3 = s3_of(store);
    client_free(s3->client);
    credentials_free(s3->credentials);
    settings_free(&s3->settings);
    profile_source_free(&s3->source);
    free(s3);
}

static const struct object_ops s3_ops = {
    .get = s3_get,
    .get_range = s3_get_range,
    .create = s3_create,
    .replace = s3_replace,
    .remove = s3_remove,
    .list = s3_list,
    .close = s3_close,
};

/* ---- Opening ---- */

static int configure(struct s3 *s3, const struct location *location, const char *endpoints,
                     char *cause) {
    struct profile profile;
    int error = profile_read(&s3->source, &profile, cause);
    if (!error)
        error = settings_read(location, endpoints, &profile, &s3->settings, cause);
    if (!error)
        error = credentials_new(&profile, &s3->credentials, cause);
    profile_free(&profile);
    return error;
}

static int set_up(struct s3 *s3, const char *text, const char *endpoints, char *cause) {
    static const enum library needed[] = {LIBRARY_CURL, LIBRARY_EXPAT, LIBRARY_CRYPTO};
    struct location location;
    int error = location_parse(text, &location, cause);
    for (size_t i = 0; !error && i < sizeof needed / sizeof *needed; i++)
        error = library_load(needed[i], cause);
    if (!error)
        error = profile_source_find(&s3->source);
    if (!error)
        error = configure(s3, &location, endpoints, cause);
    return error ? error : client_new(&s3->settings, &s3->client);
}

int s3_open(const char *location, const char *endpoints, const struct silt_reporter *reporter,
            struct object_store **store) {
    char cause[OBJECT_CAUSE_BYTES] = "";
    struct s3 *s3 = calloc(1, sizeof *s3);
    if (!s3)
        return report(reporter, -ENOMEM, "%s", strerror(ENOMEM));
    s3->store.ops = &s3_ops;
    int error = set_up(s3, location, endpoints, cause);
    if (error) {
        s3_close(&s3->store);
        return report(reporter, error, "%s", *cause ? cause : strerror(-error));
    }
    *store = &s3->store;
    return 0;
}
