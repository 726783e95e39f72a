/* Nothing in a line says where a URL ends, so each argument is looked for whole. */
#include "tools/print/secrets.h"

#include <stdlib.h>
#include <string.h>

#include "kv/base/url.h"

static char **arguments; /* ends with a null */

/* The argument itself or the value in --name=value, or else null. */
static char *url_in(char *argument) {
    char *equals = strncmp(argument, "--", 2) == 0 ? strchr(argument, '=') : NULL;
    char *value = equals ? equals + 1 : argument;
    return url_is_web(value) ? value : NULL;
}

void secrets_conceal(int argc, char **argv) {
    arguments = argv;
    for (int i = 1; i < argc; i++) {
        char *url = url_in(argv[i]), *copy = url ? strdup(argv[i]) : NULL;
        if (copy) {
            url_strip_secrets(url);
            argv[i] = copy;
        }
    }
}

/* Returns the URL's new end. */
static char *strip_within(char *url, size_t size) {
    char *rest = url + size, first = *rest;
    *rest = '\0';
    url_strip_secrets(url);
    char *end = url + strlen(url);
    *rest = first;
    return memmove(end, rest, strlen(rest) + 1);
}

void secrets_strip(char *line) {
    for (char **argument = arguments; argument && *argument; argument++) {
        const char *url = url_in(*argument);
        for (char *at = line; url && (at = strstr(at, url));)
            at = strip_within(at, strlen(url));
    }
}
