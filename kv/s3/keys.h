/* The keys that requests are signed with. */
#ifndef SILT_S3_KEYS_H
#define SILT_S3_KEYS_H

#include "kv/objects/objects.h"

enum { KEY_BYTES = 512, SESSION_TOKEN_BYTES = 16384 };

struct keys {
    char id[KEY_BYTES]; /* empty if requests go unsigned */
    char secret[KEY_BYTES];
    char token[SESSION_TOKEN_BYTES]; /* or empty */
    int64_t expiry;                  /* in seconds since 1970, or 0 */
};

/* `origin` is where they were found, for the cause. -EINVAL if one is missing or unfit to send. */
int keys_set(struct keys *keys, struct slice id, struct slice secret, struct slice token,
             const char *origin, char cause[OBJECT_CAUSE_BYTES]);

/* From the JSON that a credential_process prints. */
int keys_parse(struct slice output, struct keys *keys, char cause[OBJECT_CAUSE_BYTES]);

bool keys_equal(const struct keys *a, const struct keys *b);

#endif
