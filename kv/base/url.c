/* This is done without libcurl, which only a program that opens a URL loads. */
#include "kv/base/url.h"

#include <string.h>

static bool starts_with(const char *text, const char *start) {
    return strncasecmp(text, start, strlen(start)) == 0;
}

bool url_is_web(const char *text) {
    return starts_with(text, "http://") || starts_with(text, "https://");
}

static bool has_sound_port(const char *host) {
    const char *rest = host + strcspn(host, *host == '[' ? "]" : ":/?#");
    rest += *rest == ']';
    size_t digits = *rest == ':' ? strspn(rest + 1, "0123456789") : 0;
    rest += digits ? 1 + digits : 0;
    return strcspn(rest, "/?#") == 0;
}

/* A password with a slash that was not escaped ends the authority too soon, and passes for a bad
 * port. A path may have an at sign too, so only then is one looked for there. One that follows a
 * question mark may end a password or be part of a query, so then nothing is safe to show. */
static const char *find_host(const char *authority) {
    const char *at = memrchr(authority, '@', strcspn(authority, "/?#"));
    if (has_sound_port(at ? at + 1 : authority))
        return at ? at + 1 : authority;
    at = strrchr(authority, '@');
    if (!at)
        return authority;
    return at > authority + strcspn(authority, "?#") ? "" : at + 1;
}

void url_strip_secrets(char *text) {
    if (!url_is_web(text))
        return;
    char *authority = strchr(text, '/');
    authority += strspn(authority, "/");
    const char *host = find_host(authority);
    size_t size = strlen(authority), kept = strcspn(host, "?#");
    memmove(authority, host, kept);
    memset(authority + kept, 0, size - kept);
}
