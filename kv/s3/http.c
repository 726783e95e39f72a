/* Options, headers and failures. */
#include "kv/s3/http.h"

#include <errno.h>
#include <sys/socket.h>

#include "kv/s3/text.h"

enum { SOCKET_BUFFER_BYTES = 256 << 10 };

static long get_number(const struct http *http, CURLINFO which) {
    long number = 0;
    loaded.curl_easy_getinfo(http->easy, which, &number);
    return number;
}

uint32_t http_status(const struct http *http) {
    return (uint32_t)get_number(http, CURLINFO_RESPONSE_CODE);
}

uint64_t http_size(const struct http *http, CURLINFO which) {
    curl_off_t size = 0;
    loaded.curl_easy_getinfo(http->easy, which, &size);
    return size > 0 ? (uint64_t)size : 0;
}

const char *http_header(const struct http *http, const char *name) {
    struct curl_header *header = NULL;
    bool is_found =
        loaded.curl_easy_header(http->easy, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK;
    return is_found ? header->value : "";
}

static size_t on_header(const char *line, size_t unit, size_t count, void *context) {
    struct http *http = context;
    struct slice text = {(const uint8_t *)line, unit * count};
    http->header_bytes += text.size;
    if (text_is(text, "\r\n") || text_is(text, "\n"))
        http->has_whole_head = http_status(http) >= 200;
    return http->header_bytes <= HTTP_HEADERS_MAX_BYTES ? count : 0;
}

static curl_socket_t open_socket(__attribute__((unused)) void *context,
                                 __attribute__((unused)) curlsocktype purpose,
                                 const struct curl_sockaddr *address) {
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

bool http_set_number(struct http *http, CURLoption option, long number) {
    return loaded.curl_easy_setopt(http->easy, option, number) == CURLE_OK;
}

bool http_set_pointer(struct http *http, CURLoption option, const void *pointer) {
    return loaded.curl_easy_setopt(http->easy, option, pointer) == CURLE_OK;
}

bool http_prepare(struct http *http, uint32_t connect_ms) {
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
    *http = (struct http){.easy = http->easy};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        if (!http_set_number(http, numbers[i].option, numbers[i].value))
            return false;
    }
    loaded.curl_easy_setopt(http->easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    loaded.curl_easy_setopt(http->easy, CURLOPT_HEADERFUNCTION, on_header);
    return http_set_pointer(http, CURLOPT_HEADERDATA, http) &&
           http_set_pointer(http, CURLOPT_ERRORBUFFER, http->detail) &&
           http_set_pointer(http, CURLOPT_USERAGENT, "siltfs/" SILTFS_VERSION) &&
           http_set_number(http, CURLOPT_CONNECTTIMEOUT_MS, connect_ms);
}

/* libcurl's own words are used only for TLS. Elsewhere they may quote a proxy's password. */
int http_explain_failure(const struct http *http, CURLcode result, const char *server,
                         const char *trust_variable, char cause[OBJECT_CAUSE_BYTES]) {
    const char *reason = loaded.curl_easy_strerror(result);
    const char *detail = *http->detail ? http->detail : reason;
    int system_error = (int)get_number(http, CURLINFO_OS_ERRNO);
    switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION:
        return fail_with(cause, -EKEYREJECTED,
                         "the certificate of %s is not trusted: %s; %s names whom to trust", server,
                         detail, trust_variable);
    case CURLE_SSL_CACERT_BADFILE:
        return fail_with(cause, -EKEYREJECTED, "cannot load the certificates to check %s with: %s",
                         server, detail);
    case CURLE_SSL_CONNECT_ERROR:
        return fail_with(cause, -EAGAIN, "cannot reach %s with TLS: %s", server, detail);
    case CURLE_COULDNT_CONNECT:
        return fail_with(cause, -EAGAIN, "cannot reach %s: %s", server,
                         system_error ? strerror(system_error) : reason);
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_OPERATION_TIMEDOUT:
        return fail_with(cause, -EAGAIN, "cannot reach %s: %s", server, reason);
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
        return fail_with(cause, -EPROTO, "that is not HTTP");
    default:
        if (http->header_bytes > HTTP_HEADERS_MAX_BYTES)
            return fail_with(cause, -EPROTO, "its headers are too long");
        return fail_with(cause, -EAGAIN, "the connection to %s was lost: %s", server,
                         result == CURLE_OK ? "the reply was cut off" : reason);
    }
}
