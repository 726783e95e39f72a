/* What is asked of a store, and what is made of its replies, good and bad. */
#include "kv/s3/text.h"
#include "tests/kv/s3_rig.h"

#define PAGE(contents) "<ListBucketResult xmlns='x'>" contents "</ListBucketResult>"
#define KEY(key) "<Contents><Key>" key "</Key><Size>1</Size></Contents>"
#define LAST "<IsTruncated>false</IsTruncated>"
#define MORE(token)                                                                                \
    "<IsTruncated>true</IsTruncated><NextContinuationToken>" token "</NextContinuationToken>"
#define ESCAPED "<EncodingType>url</EncodingType>"
#define RANGE(range) ETAG "Content-Range: bytes " range "\r\n"
#define TOKEN "a-session-token-that-is-secret"

enum operation { GET, GET_RANGE, CREATE, REMOVE, LIST };

static struct server *server;
static struct object_store *store;
static struct object_call call = {.patience_ms = 60000};
static struct object_listing listing = {.prefix = "p/", .limit = 2};
static struct buffer got;

static void start(void) {
    environment_clear();
    environment_set("AWS_ACCESS_KEY_ID=id;AWS_SECRET_ACCESS_KEY=hunter2;AWS_SESSION_TOKEN=" TOKEN);
    server = server_start();
    store = open_store(server_url(server));
}

static void stop(void) {
    store->ops->close(store);
    server_stop(server);
    buffer_free(&got);
    buffer_free(&listing.names);
    buffer_free(&listing.token);
}

/* A get takes up to 5 bytes, and a range is the bytes 2 to 4. */
static int perform(enum operation operation) {
    static const char *const names[] = {"a", "<&>"};
    switch (operation) {
    case GET:
        return store->ops->get(store, &call, "a", 5, &got);
    case GET_RANGE:
        return store->ops->get_range(store, &call, "a", 2, buffer_reset(&got, 3), 3);
    case CREATE:
        return store->ops->create(store, &call, "a b+é", slice_of_text("hello"));
    case REMOVE:
        return store->ops->remove(store, &call, names, 2);
    default:
        return store->ops->list(store, &call, &listing);
    }
}

TEST(each_operation_is_one_request_on_one_connection) {
    start();
    server_reply(server, 200, ETAG, "hello");
    server_reply(server, 206, RANGE("2-4/5"), "llo");
    server_reply(server, 200, ETAG, "");
    server_reply(server, 200, "", " \n<?xml version='1.0'?><DeleteResult/>");
    expect_ok(perform(GET));
    expect_same(text_finish(&got), "hello");
    expect_ok(perform(GET_RANGE));
    expect_same(text_finish(&got), "llo");
    expect_ok(perform(CREATE));
    expect_ok(perform(REMOVE));

    expect_part(server_request(server, 0), "GET /bucket/pre/a HTTP/1.1\r\n");
    expect_part(server_request(server, 0), "sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b");
    expect_part(server_request(server, 1), "Range: bytes=2-4\r\n");
    expect_part(server_request(server, 2), "PUT /bucket/pre/a%20b%2B%C3%A9 HTTP/1.1\r\n");
    expect_part(server_request(server, 2), "If-None-Match: *\r\n");
    expect_part(server_request(server, 2), "Content-MD5: XUFAKrxLKna5cZ2REBfFkg==\r\n");
    expect_part(server_request(server, 2), "SignedHeaders=content-md5;");
    expect_part(server_request(server, 3), "POST /bucket?delete= HTTP/1.1\r\n");
    expect_part(server_request(server, 3), "<Key>pre/&lt;&amp;&gt;</Key>");
    expect_equal(server_requests(server), 4);
    expect_equal(server_connections(server), 1);
    stop();
}

TEST(a_listing_goes_on_from_its_token_even_past_an_empty_page) {
    start();
    server_reply(server, 200, "", PAGE(KEY("pre%2Fp/a+b") KEY("pre/p/a%2B") MORE("1+=") ESCAPED));
    server_reply(server, 200, "", PAGE(MORE("2")));
    server_reply(server, 200, "", PAGE(KEY("pre/p/b+%41&amp;") LAST));
    expect_ok(perform(LIST));
    expect(slice_equal(buffer_slice(&listing.names), (struct slice){(void *)"p/a b\0p/a+", 11}));
    expect_ok(perform(LIST));
    expect(listing.names.size == 0 && listing.token.size > 0);
    expect_ok(perform(LIST));
    expect_same((char *)listing.names.data, "p/b+%41&");
    expect_equal(listing.token.size, 0);
    expect_part(server_request(server, 1), "/bucket?continuation-token=1%2B%3D&encoding-type=url"
                                           "&list-type=2&max-keys=2&prefix=pre%2Fp%2F ");
    stop();
}

TEST(a_page_that_goes_back_is_refused_and_leaves_the_token_alone) {
    start();
    server_reply(server, 200, "", PAGE(KEY("pre/p/b") MORE("1")));
    server_reply(server, 200, "", PAGE(KEY("pre/p/c") MORE("1")));
    server_reply(server, 200, "", PAGE(KEY("pre/p/b") MORE("2")));
    server_reply(server, 200, "", PAGE(KEY("pre/p/c") LAST));
    expect_ok(perform(LIST));
    expect_equal(perform(LIST), -EAGAIN);
    expect_part(call.cause, "no progress");
    expect_equal(perform(LIST), -EAGAIN);
    expect_part(call.cause, "out of order");
    expect_ok(perform(LIST));
    expect_part(server_request(server, 3), "continuation-token=1&");
    stop();
}

TEST(the_mark_of_a_folder_is_not_an_object) {
    start();
    server_reply(server, 200, "", PAGE(KEY("pre/") LAST));
    listing.prefix = "";
    expect_ok(perform(LIST));
    expect_equal(listing.names.size, 0);
    stop();
}

static const struct {
    enum operation operation;
    int status;
    const char *headers, *body;
    int error;
    const char *cause;
} replies[] = {
    {GET, 404, "", S3_ERROR("NoSuchKey"), -ENOENT, ""},
    {GET, 404, "", "<html>Not found</html>", -EAGAIN, "does not answer as an S3 store"},
    {GET, 404, "", "", -EAGAIN, "HTTP 404"},
    {GET, 404, "", "<Error><Code>NoSuchKey</Code>", -EAGAIN, "HTTP 404"},
    {GET, 404, "", "<!DOCTYPE Error [<!ENTITY a 'NoSuchKey'>]>" S3_ERROR("&a;"), -EAGAIN, "404"},
    {GET, 404, "", S3_ERROR("NoSuchBucket"), -ENXIO, "no such bucket"},
    {GET, 403, "", S3_ERROR("InvalidAccessKeyId"), -EACCES, "wrong keys"},
    {GET, 403, "", S3_ERROR("SignatureDoesNotMatch"), -EACCES, "wrong keys"},
    {GET, 403, "", S3_ERROR("AccessDenied"), -EPERM, "s3:GetObject"},
    {GET, 403, "", S3_ERROR("InvalidObjectState"), -EACCES, "archived"},
    {GET, 403, "", S3_ERROR("RequestTimeTooSkewed"), -EACCES, "clock"},
    {GET, 400, "", S3_ERROR("ExpiredToken"), -EACCES, "expired"},
    {GET, 301, "x-amz-bucket-region: eu-west-3\r\n", "", -ENXIO, "is in eu-west-3, not us-east-1"},
    {GET, 400, "", "<Error><Code>A</Code><Region>mars</Region></Error>", -ENXIO, "is in mars"},
    {GET, 302, "Location: /bucket/pre/b\r\n", "", -EPROTO, "not followed"},
    {GET, 400, "", "Client sent an HTTP request to an HTTPS server.", -EPROTO, "https://"},
    {GET, 400, "", S3_ERROR("RequestTimeout"), -EAGAIN, "RequestTimeout"},
    {GET, 429, "", "", -EAGAIN, "busy"},
    {GET, 502, "", "<html>", -EAGAIN, "HTTP 502"},
    {GET, 400, "", "<Error><Code>A</Code><Message>b&#10;&#x9b;c</Message></Error>", -EPROTO,
     "A: b???c"},
    {GET, 400, "", "<Error><Code>A</Code><Message>" TOKEN "</Message></Error>", -EPROTO, "400 A)"},
    {GET, 200, ETAG, "", 0, ""},
    {GET, 200, ETAG, "123456", -EFBIG, "more than 5 bytes"},
    {GET, 200, "", "<html>", -EAGAIN, "no ETag"},
    {GET, 206, RANGE("0-1/5"), "12", -EAGAIN, "HTTP 206"},

    {GET_RANGE, 206, RANGE("2-4/*"), "345", 0, ""},
    {GET_RANGE, 206, RANGE("2-3/4"), "34", -ERANGE, "shorter"},
    {GET_RANGE, 416, "", S3_ERROR("InvalidRange"), -ERANGE, "shorter"},
    {GET_RANGE, 206, RANGE("2-3/9"), "34", -EAGAIN, "another range"},
    {GET_RANGE, 206, RANGE("1-3/9"), "234", -EAGAIN, "another range"},
    {GET_RANGE, 206, RANGE("2-4/9"), "34", -EAGAIN, "another range"},
    {GET_RANGE, 206, RANGE("2-5/9"), "3456", -EAGAIN, "another range"},
    {GET_RANGE, 206, RANGE("2-4/4"), "345", -EAGAIN, "which range"},
    {GET_RANGE, 206, ETAG, "345", -EAGAIN, "which range"},
    {GET_RANGE, 200, ETAG, "123", -EAGAIN, "ignores the range"},

    {CREATE, 412, "", S3_ERROR("PreconditionFailed"), -EEXIST, ""},
    {CREATE, 409, "", S3_ERROR("ConditionalRequestConflict"), -EAGAIN, "Conflict"},
    {CREATE, 400, "", S3_ERROR("BadDigest"), -EAGAIN, "BadDigest"},
    {CREATE, 501, "", S3_ERROR("NotImplemented"), -ENOTSUP, "condition"},
    {CREATE, 500, "",
     "<Error><Code>InternalError</Code><Message>cause(no space left on device)</Message></Error>",
     -ENOSPC, "is full"},
    {CREATE, 403, "",
     "<Error><Code>AccessDenied</Code><Message>Forbidden: Invalid signature</Message></Error>",
     -EACCES, "wrong keys"},
    {CREATE, 507, "", S3_ERROR("XMinioStorageFull"), -ENOSPC, "is full"},
    {CREATE, 403, "", S3_ERROR("QuotaExceeded"), -EDQUOT, "quota"},
    {CREATE, 403, "", S3_ERROR("AccessDenied"), -EPERM, "s3:PutObject"},
    {CREATE, 200, "", "<html>Welcome</html>", -EAGAIN, "no ETag"},
    {CREATE, 200, ETAG, S3_ERROR("InternalError"), -EAGAIN, "InternalError"},
    {CREATE, 202, ETAG, "", -EAGAIN, "HTTP 202"},

    {REMOVE, 200, "", "<DeleteResult>" S3_ERROR("NoSuchKey") "</DeleteResult>", 0, ""},
    {REMOVE, 200, "",
     "<DeleteResult>" S3_ERROR("NoSuchKey") S3_ERROR("AccessDenied") "</DeleteResult>", -EPERM,
     "s3:DeleteObject"},
    {REMOVE, 200, "", "<DeleteResult>" S3_ERROR("SlowDown") "</DeleteResult>", -EAGAIN, "SlowDown"},
    {REMOVE, 200, "", "<DeleteResult><Error/></DeleteResult>", -EAGAIN, "not in S3's form"},
    {REMOVE, 200, "", "", -EAGAIN, "what it deleted"},

    {LIST, 200, "", "<ListAllMyBucketsResult/>", -EAGAIN, "not a listing"},
    {LIST, 200, "", "<!DOCTYPE a SYSTEM 'a.dtd'>" PAGE(LAST), -EAGAIN, "not a listing"},
    {LIST, 200, "", PAGE(KEY("pre/p/a")), -EAGAIN, "whether it is complete"},
    {LIST, 200, "", PAGE(KEY("pre/p/a") MORE("")), -EAGAIN, "no token"},
    {LIST, 200, "", PAGE(KEY("other/p/a") LAST), -EAGAIN, "outside the prefix"},
    {LIST, 200, "", PAGE(KEY("pre/q/a") LAST), -EAGAIN, "outside the prefix"},
    {LIST, 200, "", PAGE(KEY("pre/p/b") KEY("pre/p/a") LAST), -EAGAIN, "out of order"},
    {LIST, 200, "", PAGE(KEY("pre/p/a%00b") ESCAPED LAST), -EAGAIN, "malformed key"},
    {LIST, 200, "", PAGE(KEY("pre/p/a%4") ESCAPED LAST), -EAGAIN, "malformed key"},
    {LIST, 200, "", PAGE("<Contents/>" LAST), -EAGAIN, "without a key"},
    {LIST, 200, "", PAGE(KEY("pre/p/a") KEY("pre/p/b") KEY("pre/p/c") LAST), -EAGAIN, "more keys"},
    {LIST, 404, "", S3_ERROR("NoSuchKey"), -EPROTO, "refuses to list"},
};

TEST(each_reply_has_its_error_and_its_cause) {
    for (int i = 0; i < COUNT_OF(replies); i++) {
        test_context("reply %d", i);
        start();
        server_reply(server, replies[i].status, replies[i].headers, replies[i].body);
        expect_equal(perform(replies[i].operation), replies[i].error);
        expect_part(call.cause, replies[i].cause);
        expect_equal(server_requests(server), 1);
        stop();
    }
}

TEST(a_reply_that_is_cut_off_or_overlong_is_not_believed) {
    static const struct {
        const char *text;
        int error;
    } cases[] = {
        {"", -EAGAIN},
        {"SSH-2.0\r\n", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG, -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "Content-Length: 5\r\n", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "\r\n123", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "Content-Length: 5\r\n\r\n123", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "Transfer-Encoding: chunked\r\n\r\n3\r\n123\r\n", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "Transfer-Encoding: chunked\r\n", -EAGAIN},
        {"HTTP/1.1 403 No\r\nContent-Length: 99\r\n\r\n<Error><Code>Expi", -EAGAIN},
        {"HTTP/1.1 403 No\r\nContent-Le", -EAGAIN},
        {"HTTP/1.1 200 OK\r\n" ETAG "Content-Length: 999999999999\r\n\r\n1", -EFBIG},
        {"HTTP/1.1 200 OK\r\n" ETAG "Transfer-Encoding: chunked\r\n\r\n3\r\n123\r\n3\r\n456\r\n",
         -EFBIG},
    };
    for (int i = 0; i < COUNT_OF(cases); i++) {
        test_context("reply %d", i);
        start();
        server_reply_raw(server, cases[i].text);
        expect_equal(perform(GET), cases[i].error);
        expect(*call.cause);
        stop();
    }
}

TEST(headers_and_nesting_are_bounded) {
    struct buffer headers = {0}, body = {0};
    text_put(&body, "<ListBucketResult>" LAST);
    for (int i = 0; i < 2000; i++) {
        text_put(&headers, "X-Padding: 0123456789012345678901234567890123456789\r\n");
        text_put(&body, i < 1000 ? "<a>" : "</a>");
    }
    text_put(&body, "</ListBucketResult>");
    start();
    server_reply(server, 200, text_finish(&headers), "");
    server_reply(server, 200, "", text_finish(&body));
    expect_equal(perform(GET), -EAGAIN);
    expect_part(call.cause, "headers are too long");
    expect_equal(perform(LIST), -EAGAIN);
    expect_part(call.cause, "not a listing");
    stop();
    buffer_free(&headers);
    buffer_free(&body);
}

TEST(a_clock_that_was_right_before_may_be_right_again) {
    start();
    server_reply(server, 200, ETAG, "");
    server_reply(server, 403, "", S3_ERROR("RequestTimeTooSkewed"));
    expect_ok(perform(GET));
    expect_equal(perform(GET), -EAGAIN);
    expect_part(call.cause, "clock");
    stop();
}
