/* The parsers of the replies of a store or a web server, and of the settings for reaching one.
 * Nothing is sent or run. */
#include "kv/base/url.h"
#include "kv/s3/libraries.h"
#include "kv/s3/process.h"
#include "kv/s3/reply.h"
#include "kv/s3/text.h"
#include "kv/web/response.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

static void check_cause(int error, const char *cause) {
    expect(error <= 0 && text_is_printable(slice_of_text(cause)));
    expect(*cause || !error || error == -ENOENT || error == -EEXIST);
}

/* ---- Replies ---- */

static void check_names(const struct reply *reply, const struct object_listing *listing) {
    const char *last = "";
    uint32_t count = 0;
    for (size_t at = 0; at < reply->names.size; at += strlen(last) + 1, count++) {
        const char *name = (const char *)reply->names.data + at;
        expect(strncmp(name, listing->prefix, strlen(listing->prefix)) == 0);
        expect(strcmp(last, name) < 0 && strlen(name) <= OBJECT_NAME_MAX);
        last = name;
    }
    expect_that(count, <=, listing->limit);
}

static void take_reply(struct cursor *cursor, struct reply *reply) {
    static const uint32_t statuses[] = {200, 206, 301, 400, 403, 404, 412, 416, 501, 503};
    reply->status = statuses[cursor_u8(cursor) % COUNT_OF(statuses)];
    for (size_t i = 0; i < CONTENT_RANGE_BYTES - 1; i++) {
        uint8_t byte = cursor_u8(cursor);
        if (byte == '\n')
            break;
        reply->content_range[i] = (char)byte;
    }
    reply->body_bytes = cursor->left;
    buffer_put_bytes(&reply->body, cursor->data, cursor->left);
}

/* The body stands in for the other headers. */
static void check_as_web_response(const struct reply *reply) {
    char cause[OBJECT_CAUSE_BYTES] = "", *text = text_duplicate(buffer_slice(&reply->body));
    const struct span span = {.offset = 2, .size = 3};
    const struct response response = {.server = "http://server",
                                      .status = reply->status,
                                      .content_range = reply->content_range,
                                      .content_encoding = reply->body_bytes > span.size ? text : "",
                                      .content_type = text,
                                      .etag = text,
                                      .is_from_s3 = true,
                                      .body_bytes = min_u64(reply->body_bytes, span.size),
                                      .is_too_long = reply->body_bytes > span.size};
    struct file_version version;
    uint64_t received;
    int error = response_judge(&response, span, &version, &received, cause);
    check_cause(error, cause);
    expect(error != -ENOENT);
    if (!error && received)
        expect(reply->status == 206 && received == reply->body_bytes &&
               span.offset + received <= version.size_bytes);
    else if (!error)
        expect(version.size_bytes <= span.offset);
    free(text);
}

void fuzz_s3_reply(struct slice input) {
    static const struct settings settings = {.location = {"bucket", "pre/"}, .region = "here"};
    static const struct keys keys = {.id = "id", .secret = "secret", .token = "token"};
    char cause[OBJECT_CAUSE_BYTES] = "";
    expect_ok(library_load(LIBRARY_EXPAT, cause));
    struct cursor cursor = cursor_over(input);
    struct object_listing listing = {.prefix = "p", .limit = 3};
    const struct request request = {.kind = cursor_u8(&cursor) % (REQUEST_REMOVE + 1),
                                    .settings = &settings,
                                    .keys = &keys,
                                    .name = "a",
                                    .offset = 2,
                                    .limit_bytes = 3,
                                    .listing = &listing};
    struct reply reply = {.endpoint = "http://store", .etag = {"1"}};
    take_reply(&cursor, &reply);
    check_as_web_response(&reply);
    reply.is_too_long = request.kind == REQUEST_GET_RANGE && reply.body_bytes > request.limit_bytes;

    int error = reply_judge(&request, &reply, cause);
    check_cause(error, cause);
    expect(error || reply_is_success(&reply));
    expect(error != -ENOENT || reply.status == 404);
    expect(error || request.kind != REQUEST_GET_RANGE || reply.body_bytes == request.limit_bytes);
    if (!error && request.kind == REQUEST_LIST) {
        check_names(&reply, &listing);
        /* The same page again is no progress. */
        listing.token = reply.token;
        reply.token = (struct buffer){0};
        expect(listing.token.size == 0 || reply_judge(&request, &reply, cause) == -EAGAIN);
    }
    buffer_free(&listing.token);
    reply_free(&reply);
}

void fuzz_s3_reply_seeds(void (*visit)(struct slice input, void *context), void *context) {
    static const struct {
        uint8_t kind, status;
        const char *rest;
    } seeds[] = {
        {REQUEST_GET, 5, "\n<?xml version=\"1.0\"?><Error><Code>NoSuchKey</Code></Error>"},
        {REQUEST_GET_RANGE, 1, "bytes 2-4/5\nabc"},
        {REQUEST_GET_RANGE, 7, "bytes */2\n"},
        {REQUEST_CREATE, 3,
         "\n<Error><Code>A</Code><Message>é&#10;</Message><Region>there</Region></Error>"},
        {REQUEST_REMOVE, 0,
         "\n<DeleteResult><Error><Key>a</Key><Code>AccessDenied</Code></Error></DeleteResult>"},
        {REQUEST_LIST, 0,
         "\n<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>pre%2Fp+a</Key>"
         "</Contents><Contents><Key>pre/pb</Key></Contents><EncodingType>url</EncodingType>"
         "<NextContinuationToken>t</NextContinuationToken></ListBucketResult>"},
    };
    for (int i = 0; i < COUNT_OF(seeds); i++) {
        struct buffer seed = {0};
        buffer_put_u8(&seed, seeds[i].kind);
        buffer_put_u8(&seed, seeds[i].status);
        text_put(&seed, seeds[i].rest);
        visit(buffer_slice(&seed), context);
        buffer_free(&seed);
    }
}

/* ---- Settings ---- */

static void check_profile(const struct profile *profile) {
    static struct settings settings;
    char cause[OBJECT_CAUSE_BYTES] = "";
    int error = profile_check(profile, cause);
    check_cause(error, cause);
    if (error)
        return;
    error = settings_read(&(struct location){"bucket", ""}, NULL, profile, &settings, cause);
    check_cause(error, cause);
    expect(error || (is_region(settings.region) && settings.endpoint_count > 0 &&
                     !strpbrk(settings.endpoints[0].bucket_url, "@?# \r\n")));
    settings_free(&settings);

    struct buffer words = {0};
    size_t count = process_split(profile_get(profile, "", "credential_process"), &words), ends = 0;
    for (size_t i = 0; i < words.size; i++)
        ends += words.data[i] == '\0';
    expect(count == 0 || count == ends);
    buffer_free(&words);
}

static void check_keys(struct slice output) {
    static struct keys keys;
    char cause[OBJECT_CAUSE_BYTES] = "";
    int error = keys_parse(output, &keys, cause);
    check_cause(error, cause);
    expect(error || (*keys.id && *keys.secret && !strpbrk(keys.id, "\r\n") &&
                     !strpbrk(keys.token, "\r\n") && keys.expiry >= 0));
}

static void check_location(struct slice input) {
    struct location location;
    char cause[OBJECT_CAUSE_BYTES] = "", *text = text_duplicate(input);
    int error = location_parse(text, &location, cause);
    check_cause(error, cause);
    expect(error ||
           (*location.bucket && *location.prefix != '/' && !strstr(location.prefix, "//")));
    free(text);
}

static void check_stripping(struct slice input) {
    char *text = text_duplicate(input), *stripped = strdup(text);
    url_strip_secrets(stripped);
    expect(url_is_web(text) ? url_is_web(stripped) && !strpbrk(stripped, "?#")
                            : strcmp(text, stripped) == 0);
    for (size_t i = strlen(stripped), size = strlen(text); i < size; i++)
        expect(stripped[i] == '\0');
    if (url_is_web(text)) {
        const char *host = strchr(stripped, '/');
        host += strspn(host, "/");
        expect(*host == '\0' || strstr(text, host));
    }
    free(stripped);
    free(text);
}

void fuzz_s3_settings(struct slice input) {
    const struct profile_source source = {.name = "default", .paths = {"credentials", "config"}};
    struct profile profile = {.source = &source};
    for (enum profile_file file = 0; file < PROFILE_FILES; file++)
        buffer_put_bytes(&profile.texts[file], input.data, input.size);
    check_profile(&profile);
    profile_free(&profile);
    check_keys(input);
    check_location(input);
    check_stripping(input);
}

void fuzz_s3_settings_seeds(void (*visit)(struct slice input, void *context), void *context) {
    static const char *const seeds[] = {
        "\xef\xbb\xbf# a\r\n[default]\r\nregion = cn-1\r\ncredential_process = a 'b c' "
        "\"d\\\"\"\r\n",
        "[profile default]\nservices=s\ns3 =\n addressing_style = virtual\n"
        "[services \"s\"]\ns3 =\n\tendpoint_url: https://host:90/path/\n",
        "[default]\nendpoint_url = http://[::1]:9000",
        "{\"Version\": 1, \"AccessKeyId\": \"a\", \"SecretAccessKey\": \"b\", "
        "\"SessionToken\": \"\\u00e9\", \"Expiration\": \"2030-01-02T03:04:05.6+01:00\"}",
        "s3://bucket/a b/é/",
        "https://ann:pass@[::1]:8443/a@b.img?key=c@d#e",
    };
    for (int i = 0; i < COUNT_OF(seeds); i++)
        visit(slice_of_text(seeds[i]), context);
}
