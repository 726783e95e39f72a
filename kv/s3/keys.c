/* Checking keys, and reading them from JSON. */
#include "kv/s3/keys.h"

#include <errno.h>
#include <time.h>

#include "kv/s3/libraries.h"
#include "kv/s3/text.h"

static bool copy_key(char *to, size_t capacity, struct slice key) {
    text_copy(to, capacity, key);
    return key.size < capacity && text_is_printable(key);
}

int keys_set(struct keys *keys, struct slice id, struct slice secret, struct slice token,
             const char *origin, char cause[OBJECT_CAUSE_BYTES]) {
    keys->expiry = 0;
    if (id.size == 0 || secret.size == 0)
        return fail_with(cause, -EINVAL, "the credentials from %s lack the %s", origin,
                         id.size ? "secret access key" : "access key ID");
    if (!copy_key(keys->id, sizeof keys->id, id) ||
        !copy_key(keys->secret, sizeof keys->secret, secret) ||
        !copy_key(keys->token, sizeof keys->token, token))
        return fail_with(cause, -EINVAL,
                         "the credentials from %s are too long, or are not plain text", origin);
    return 0;
}

bool keys_equal(const struct keys *a, const struct keys *b) {
    return strcmp(a->id, b->id) == 0 && strcmp(a->secret, b->secret) == 0 &&
           strcmp(a->token, b->token) == 0;
}

/* ISO 8601, as in 2030-01-02T03:04:05.678+01:00. With no zone it is in UTC. */
static bool parse_time(const char *text, int64_t *seconds) {
    struct tm parts = {0};
    const char *rest = strptime(text, "%Y-%m-%d", &parts);
    if (!rest || (*rest != 'T' && *rest != ' '))
        return false;
    rest = strptime(rest + 1, "%H:%M:%S", &parts);
    if (rest && *rest == '.')
        rest += 1 + strspn(rest + 1, TEXT_DIGITS);
    if (rest && *rest)
        rest = strcmp(rest, "UTC") == 0 ? "" : strptime(rest, "%z", &parts);
    int64_t east_seconds = parts.tm_gmtoff;
    *seconds = timegm(&parts) - east_seconds;
    return rest && !*rest && *seconds > 0;
}

static struct slice member_text(const json_t *object, const char *name) {
    const char *text = loaded.json_string_value(loaded.json_object_get(object, name));
    return slice_of_text(text ? text : "");
}

static int read_members(const json_t *object, struct keys *keys, char *cause) {
    if (loaded.json_integer_value(loaded.json_object_get(object, "Version")) != 1)
        return fail_with(cause, -EINVAL, "the output of credential_process lacks \"Version\": 1");
    int error =
        keys_set(keys, member_text(object, "AccessKeyId"), member_text(object, "SecretAccessKey"),
                 member_text(object, "SessionToken"), "credential_process", cause);
    const json_t *expiration = loaded.json_object_get(object, "Expiration");
    if (error || !expiration || json_is_null(expiration))
        return error;
    const char *text = loaded.json_string_value(expiration);
    if (!text || !parse_time(text, &keys->expiry))
        return fail_with(cause, -EINVAL,
                         "the Expiration from credential_process is not a time like "
                         "2030-01-02T03:04:05Z");
    return 0;
}

int keys_parse(struct slice output, struct keys *keys, char cause[OBJECT_CAUSE_BYTES]) {
    int error = library_load(LIBRARY_JANSSON, cause);
    if (error)
        return error;
    text_skip(&output, "\xef\xbb\xbf");
    json_t *root = loaded.json_loadb((const char *)output.data, output.size, 0, NULL);
    if (!root)
        return fail_with(cause, -EINVAL, "the output of credential_process is not JSON");
    error = read_members(root, keys, cause);
    loaded.json_delete(root);
    return error;
}
