/* The parser is the one that will make the request, so the two cannot differ about the host. */
#include "kv/web/address.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/url.h"
#include "kv/s3/libraries.h"
#include "kv/s3/text.h"

/* A part that is absent is empty. */
static CURLUcode copy_part(CURLU *parts, CURLUPart which, uint32_t flags, char *to,
                           size_t capacity) {
    char *text = NULL;
    CURLUcode code = loaded.curl_url_get(parts, which, &text, flags);
    bool is_absent = code == CURLUE_NO_PORT || code == CURLUE_NO_USER || code == CURLUE_NO_PASSWORD;
    bool fits = (size_t)snprintf(to, capacity, "%s", text ? text : "") < capacity;
    loaded.curl_free(text);
    if (!fits)
        return CURLUE_MALFORMED_INPUT;
    return is_absent ? CURLUE_OK : code;
}

static CURLUcode spell(CURLU *parts, struct address *address) {
    char scheme[sizeof "https"], host[256], port[sizeof "65535"];
    CURLUcode code = copy_part(parts, CURLUPART_SCHEME, 0, scheme, sizeof scheme);
    if (!code)
        code = copy_part(parts, CURLUPART_HOST, 0, host, sizeof host);
    if (!code)
        code = copy_part(parts, CURLUPART_PORT, CURLU_NO_DEFAULT_PORT, port, sizeof port);
    if (code)
        return code;
    snprintf(address->origin, sizeof address->origin, "%s://%s%s%s", scheme, host, *port ? ":" : "",
             port);
    return copy_part(parts, CURLUPART_URL, 0, address->url, sizeof address->url);
}

static CURLUcode take_part(CURLU *parts, CURLUPart which, char **taken) {
    char text[ADDRESS_URL_BYTES];
    CURLUcode code = copy_part(parts, which, CURLU_URLDECODE, text, sizeof text);
    *taken = code ? NULL : strdup(text);
    if (!*taken)
        return code ? code : CURLUE_OUT_OF_MEMORY;
    return loaded.curl_url_set(parts, which, NULL, 0);
}

static CURLUcode take_login(CURLU *parts, struct login *login) {
    CURLUcode code = take_part(parts, CURLUPART_USER, &login->user);
    if (!code)
        code = take_part(parts, CURLUPART_PASSWORD, &login->password);
    if (!code && !*login->user && !*login->password)
        login_free(login);
    return code;
}

/* Without `login`, one that the URL has stays in it. */
static CURLUcode parse(const char *url, struct address *address, struct login *login) {
    CURLU *parts = loaded.curl_url();
    CURLUcode code =
        parts ? loaded.curl_url_set(parts, CURLUPART_URL, url, 0) : CURLUE_OUT_OF_MEMORY;
    if (!code && login)
        code = take_login(parts, login);
    if (!code)
        code = spell(parts, address);
    loaded.curl_url_cleanup(parts);
    return code;
}

int address_parse(const char *url, struct address *address, struct login *login,
                  char cause[OBJECT_CAUSE_BYTES]) {
    *login = (struct login){0};
    CURLUcode code = parse(url, address, login);
    if (code == CURLUE_OUT_OF_MEMORY)
        return -ENOMEM;
    return code ? fail_with(cause, -EINVAL, "not a well-formed URL: %s",
                            loaded.curl_url_strerror(code))
                : 0;
}

void login_free(struct login *login) {
    free(login->user);
    free(login->password);
    *login = (struct login){0};
}

int address_follow(struct address *address, const char *url, char cause[OBJECT_CAUSE_BYTES]) {
    struct address next;
    CURLUcode code = url_is_web(url) ? parse(url, &next, NULL) : CURLUE_UNSUPPORTED_SCHEME;
    if (code == CURLUE_OUT_OF_MEMORY)
        return -ENOMEM;
    if (code)
        return fail_with(cause, -EPROTO, "%s redirects to something that is no HTTP or HTTPS URL",
                         address->origin);
    if (address_has_tls(address) && !address_has_tls(&next))
        return fail_with(cause, -EPROTO, "%s redirects to %s, which is not followed: it has no TLS",
                         address->origin, next.origin);
    *address = next;
    return 0;
}

bool address_has_tls(const struct address *address) {
    return strncmp(address->origin, "https:", strlen("https:")) == 0;
}

bool address_has_same_origin(const struct address *address, const struct address *other) {
    return strcasecmp(address->origin, other->origin) == 0;
}
