/* Endpoints. Only plain URLs are taken, so that libcurl and the store agree on what is signed. */
#include "kv/s3/endpoint.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "kv/s3/text.h"

enum { LABEL_MAX_BYTES = 63 };

/* A name, or an IPv6 address in brackets. 0 if it is neither. */
static size_t host_bytes(const char *text) {
    if (text[0] != '[')
        return strspn(text, TEXT_ALPHANUMERIC ".-_");
    size_t inside = strspn(text + 1, TEXT_DIGITS "abcdefABCDEF:.");
    return inside > 0 && text[1 + inside] == ']' ? inside + 2 : 0;
}

static bool is_port_and_path(const char *text) {
    if (text[0] == ':') {
        size_t digits = strspn(text + 1, TEXT_DIGITS);
        uint64_t port = digits ? strtoull(text + 1, NULL, 10) : 0;
        if (port == 0 || port > UINT16_MAX)
            return false;
        text += 1 + digits;
    }
    return !*text || (*text == '/' && text_has_only(text, TEXT_ALPHANUMERIC "-._~/"));
}

static bool host_ends_with(struct slice host, const char *end) {
    size_t size = strlen(end);
    return host.size > size &&
           strncasecmp((const char *)host.data + host.size - size, end, size) == 0;
}

static bool is_address(struct slice host) {
    return host.data[0] == '[' || strspn((const char *)host.data, TEXT_DIGITS ".") == host.size;
}

/* A wildcard certificate covers one label, so with TLS the name may have no dot. */
static bool fits_in_host(const char *bucket, bool has_tls) {
    size_t size = strlen(bucket);
    return size <= LABEL_MAX_BYTES && !strchr("-.", bucket[size - 1]) &&
           text_has_only(bucket, TEXT_DIGITS TEXT_LOWER "-.") && !(has_tls && strchr(bucket, '.'));
}

static bool prefers_virtual(struct slice host, enum addressing addressing) {
    if (addressing != ADDRESSING_AUTO)
        return addressing == ADDRESSING_VIRTUAL && !is_address(host);
    return host_ends_with(host, ".amazonaws.com") || host_ends_with(host, ".amazonaws.com.cn");
}

int endpoint_parse(struct slice url, const char *bucket, enum addressing addressing,
                   struct endpoint *endpoint, char cause[OBJECT_CAUSE_BYTES]) {
    char *name = endpoint->name;
    if (url.size >= ENDPOINT_MAX_BYTES)
        return fail_with(cause, -EINVAL, "an endpoint is longer than %d bytes",
                         ENDPOINT_MAX_BYTES - 1);
    while (url.size > 0 && url.data[url.size - 1] == '/')
        url.size--;
    text_copy(name, sizeof endpoint->name, url);
    if (strpbrk(name, "@?"))
        return fail_with(cause, -EINVAL, "an endpoint may not have a user, a password or a query");

    bool has_tls = strncasecmp(name, "https://", strlen("https://")) == 0;
    const char *scheme = has_tls ? "https://" : "http://";
    if (strncasecmp(name, scheme, strlen(scheme)) != 0)
        return fail_with(cause, -EINVAL, "the endpoint '%s' must start with https:// or http://",
                         name);
    const char *rest = name + strlen(scheme);
    struct slice host = {(const uint8_t *)rest, host_bytes(rest)};
    if (host.size == 0 || !is_port_and_path(rest + host.size))
        return fail_with(cause, -EINVAL,
                         "the endpoint '%s' is not of the form %sHOST[:PORT][/PATH]", name, scheme);

    endpoint->is_virtual = prefers_virtual(host, addressing) && fits_in_host(bucket, has_tls);
    if (endpoint->is_virtual)
        snprintf(endpoint->bucket_url, sizeof endpoint->bucket_url, "%s%s.%s", scheme, bucket,
                 rest);
    else
        snprintf(endpoint->bucket_url, sizeof endpoint->bucket_url, "%s%s/%s", scheme, rest,
                 bucket);
    return 0;
}
