/* A URL that can be asked for, as libcurl understands it. libcurl must have been loaded. */
#ifndef SILT_WEB_ADDRESS_H
#define SILT_WEB_ADDRESS_H

#include "kv/objects/objects.h"

enum { ADDRESS_URL_BYTES = 16 << 10, ADDRESS_ORIGIN_BYTES = 300 };

struct address {
    char url[ADDRESS_URL_BYTES];       /* may hold secrets */
    char origin[ADDRESS_ORIGIN_BYTES]; /* the scheme, host and port, which may be shown */
};

/* Both are null if a URL has neither. */
struct login {
    char *user, *password;
};

/* Takes the login out of the URL. Free it even if this fails, with -EINVAL or -ENOMEM. */
int address_parse(const char *url, struct address *address, struct login *login,
                  char cause[OBJECT_CAUSE_BYTES]);
void login_free(struct login *login);

/* Moves to the absolute URL that a redirect gives. -EPROTO if that is not HTTP, or gives up TLS. */
int address_follow(struct address *address, const char *url, char cause[OBJECT_CAUSE_BYTES]);

bool address_has_tls(const struct address *address);
bool address_has_same_origin(const struct address *address, const struct address *other);

#endif
