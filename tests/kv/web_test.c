/* What may be shown of a URL, and what is made of a web server's responses. Nothing is sent. */
#include "kv/base/url.h"
#include "kv/s3/content_range.h"
#include "kv/web/log_ends.h"
#include "kv/web/response.h"
#include "tests/support/test.h"

#define DIGEST "\"0123456789abcdef0123456789abcdef"

static const struct {
    const char *given, *shown;
} urls[] = {
    {"http://host/a.img", "http://host/a.img"},
    {"HTTPS://ann:secret@host:8443/a.img?secret#secret", "HTTPS://host:8443/a.img"},
    {"http://secret@host", "http://host"},
    {"http://host?secret/secret@secret", "http://host"},
    {"http://host#secret", "http://host"},
    {"http://ann:secret@secret@[::1]:80/a", "http://[::1]:80/a"},
    {"http://host/a@v1/b.img?to=secret@secret", "http://host/a@v1/b.img"},
    {"http:///ann:secret@host/a", "http:///host/a"},
    {"http://ann:secret/secret@host/a?secret", "http://host/a"},
    {"http://ann:/secret@host/a", "http://host/a"},
    {"http://ann:secret?secret@host/a", "http://"},
    {"http://host:port/a?to=secret@secret", "http://"},
    {"http://host:port/a?secret", "http://host:port/a"},
    {"http://", "http://"},
    {"s3://bucket/a@b?c", "s3://bucket/a@b?c"},
    {"dir/http://a:b@c?d", "dir/http://a:b@c?d"},
};

TEST_EACH(a_urls_secrets_are_stripped_and_leave_only_zeros, COUNT_OF(urls)) {
    char text[64] = "", expected[64] = "";
    snprintf(text, sizeof text, "%s", urls[_i].given);
    snprintf(expected, sizeof expected, "%s", urls[_i].shown);
    url_strip_secrets(text);
    test_context("%s gives %s", urls[_i].given, text);
    expect(memcmp(text, expected, sizeof text) == 0);
}

TEST(a_content_range_is_taken_only_if_it_is_whole_and_makes_sense) {
    struct content_range range;
    expect(content_range_parse("bytes 4294967296-4294967297/4294967298", &range));
    expect(range.first == 1ULL << 32 && range.last == range.first + 1 &&
           range.total == range.first + 2);
    expect(content_range_parse("bytes 0-0/*", &range) && range.total == UINT64_MAX);
    uint64_t total;
    expect(content_range_parse_total("bytes */7", &total) && total == 7);
    expect(!content_range_parse("bytes */7", &range));
    expect(!content_range_parse_total("bytes 0-1/7", &total));

    static const char *const faulty[] = {"",
                                         "bytes ",
                                         "bytes 0-1",
                                         "bytes 0-1/",
                                         "bytes 2-1/5",
                                         "bytes 0-5/5",
                                         "bytes */*",
                                         "bytes -1/5",
                                         "bytes 0-1/5 x",
                                         "bytes +0-1/5",
                                         "items 0-1/5",
                                         "bytes */7x",
                                         "bytes 0-1/18446744073709551621"};
    for (int i = 0; i < COUNT_OF(faulty); i++) {
        test_context("%s", faulty[i]);
        expect(!content_range_parse(faulty[i], &range));
        expect(!content_range_parse_total(faulty[i], &total));
    }
}

/* ---- Responses to a request for 10 bytes ---- */

static char cause[OBJECT_CAUSE_BYTES];
static struct file_version version;
static uint64_t received;

static int judge(struct response response, uint64_t offset) {
    const char **headers[] = {&response.content_range, &response.content_encoding,
                              &response.content_type, &response.etag};
    for (int i = 0; i < COUNT_OF(headers); i++)
        *headers[i] = *headers[i] ? *headers[i] : "";
    response.server = "http://server";
    return response_judge(&response, (struct span){.offset = offset, .size = 10}, &version,
                          &received, cause);
}

static struct response part(const char *range, uint64_t body_bytes) {
    return (struct response){.status = 206, .content_range = range, .body_bytes = body_bytes};
}

TEST(a_response_counts_if_it_has_the_start_of_the_range_or_the_file_ends_before_that) {
    expect_ok(judge(part("bytes 20-29/100", 10), 20));
    expect(received == 10 && version.size_bytes == 100);
    expect_ok(judge(part("bytes 20-23/100", 4), 20));
    expect(received == 4 && version.size_bytes == 100);
    expect_ok(judge((struct response){.status = 200, .body_bytes = 7}, 0));
    expect(received == 7 && version.size_bytes == 7);
    expect_ok(judge((struct response){.status = 416, .content_range = "bytes */20"}, 20));
    expect(received == 0 && version.size_bytes == 20);
}

TEST(other_bytes_than_were_asked_for_are_never_taken) {
    expect_equal(judge(part("bytes 0-9/100", 10), 20), -EAGAIN);
    expect_equal(judge(part("bytes 20-29/100", 9), 20), -EAGAIN);
    expect_equal(judge(part("", 10), 20), -EAGAIN);
    expect_equal(judge(part("bytes 20-29/*", 10), 20), -ENOTSUP);
    expect_equal(judge((struct response){.status = 416, .content_range = "bytes */21"}, 20),
                 -EAGAIN);
    expect_equal(judge((struct response){.status = 200, .body_bytes = 10}, 20), -ENOTSUP);

    struct response response = part("bytes 20-29/100", 10);
    response.is_too_long = true;
    expect_equal(judge(response, 20), -EAGAIN);
    response = part("bytes 20-29/100", 10);
    response.content_encoding = "gzip";
    expect_equal(judge(response, 20), -ENOTSUP);
    response.content_encoding = "Identity";
    expect_ok(judge(response, 20));

    response = (struct response){.status = 200, .is_too_long = true};
    expect(judge(response, 0) == -ENOTSUP && strstr(cause, "ignores Range"));
    response.content_type = "text/html; charset=utf-8";
    expect(judge(response, 0) == -ENOTSUP && strstr(cause, "a web page"));
}

TEST(only_a_refusal_that_may_pass_is_tried_again) {
    static const struct {
        uint32_t status;
        int error;
    } refusals[] = {{204, -EPROTO}, {302, -EPROTO}, {400, -EPROTO}, {401, -EACCES},
                    {403, -EACCES}, {404, -ENXIO},  {408, -EAGAIN}, {410, -ENXIO},
                    {429, -EAGAIN}, {500, -EAGAIN}, {501, -EPROTO}, {503, -EAGAIN}};
    for (int i = 0; i < COUNT_OF(refusals); i++) {
        char status[16];
        snprintf(status, sizeof status, "HTTP %u", refusals[i].status);
        test_context("%s", status);
        expect_equal(judge((struct response){.status = refusals[i].status}, 0), refusals[i].error);
        expect(strstr(cause, status));
    }
}

static struct file_version version_of(const char *etag, bool is_from_s3, int64_t modified_seconds) {
    struct response response = part("bytes 0-9/100", 10);
    response.etag = etag;
    response.is_from_s3 = is_from_s3;
    response.modified_seconds = modified_seconds;
    response.now_seconds = 1000;
    expect_ok(judge(response, 0));
    return version;
}

TEST(a_tag_stands_for_the_contents_only_if_it_is_an_object_stores_digest) {
    expect(version_of(DIGEST "\"", true, 0).is_tag_a_digest);
    expect(version_of(DIGEST "-12\"", true, 0).is_tag_a_digest);
    expect(!version_of(DIGEST "\"", false, 0).is_tag_a_digest);
    expect(!version_of("W/" DIGEST "\"", true, 0).is_tag_a_digest);
    expect(!version_of("\"5e0be100-64\"", true, 0).is_tag_a_digest);
    expect(!version_of("", true, 0).is_tag_a_digest);

    uint64_t tag = version_of("\"a\"", false, 1).tag;
    expect(version_of("\"a\"", false, 1).tag == tag);
    expect(version_of("\"b\"", false, 1).tag != tag);
    expect(version_of("\"a\"", false, 2).tag != tag);
}

TEST(a_file_is_unsettled_while_its_time_is_about_the_servers) {
    expect_equal(version_of("", false, 998).unsettled_seconds, 0);
    expect_equal(version_of("", false, 999).unsettled_seconds, 1);
    expect_equal(version_of("", false, 1001).unsettled_seconds, 3);
    expect_equal(version_of("", false, 5000).unsettled_seconds, 0);
    expect_equal(version_of("", false, -1).unsettled_seconds, 0);
    expect_equal(version_of(DIGEST "\"", true, 1000).unsettled_seconds, 0);
}

static int add_read(struct buffer *list, uint64_t segment, uint64_t offset, const char *text) {
    struct log_end end = {.segment = segment, .offset = offset};
    buffer_put_bytes(&end.bytes, text, strlen(text));
    return log_ends_add(list, end);
}

TEST(the_furthest_read_of_each_run_in_a_log_is_kept) {
    struct buffer list = {0};
    expect_equal(add_read(&list, 1, 0, "abcd"), 0);
    expect_equal(add_read(&list, 1, 100, "mn"), 0);
    expect_equal(add_read(&list, 1, 2, "cdef"), 0);
    expect_equal(add_read(&list, 1, 102, "opq"), 0);
    expect_equal(add_read(&list, 2, 105, "x"), 0);
    expect_equal(add_read(&list, 1, 103, "p"), 0);
    const struct log_end *ends = log_ends_of(&list);
    expect_equal(log_ends_count(&list), 3);
    expect(ends[0].offset == 2 && ends[1].offset == 102 && ends[2].offset == 105);
    log_ends_free(&list);
}

TEST(reads_of_a_log_that_disagree_where_they_overlap_are_noticed) {
    struct buffer list = {0};
    expect_equal(add_read(&list, 1, 0, "abcd"), 0);
    expect_equal(add_read(&list, 1, 1, "-"), 1);
    expect_equal(add_read(&list, 1, 2, "c-ef"), 1);
    log_ends_free(&list);
}
