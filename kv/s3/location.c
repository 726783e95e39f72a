/* Locations. No cause repeats one, since a wrong one may have a password in it. */
#include "kv/s3/location.h"

#include <errno.h>
#include <stdio.h>

#include "kv/s3/s3.h"
#include "kv/s3/text.h"

static const char scheme[] = "s3://";

static struct slice without_last_slashes(const char *text) {
    struct slice rest = slice_of_text(text);
    while (rest.size > strlen(scheme) && rest.data[rest.size - 1] == '/')
        rest.size--;
    return rest;
}

char *s3_canonical_location(const char *location) {
    return text_duplicate(without_last_slashes(location));
}

static int check_prefix(struct slice prefix, char *cause) {
    if (prefix.size > LOCATION_PREFIX_MAX)
        return fail_with(cause, -EINVAL, "the prefix is longer than %d bytes", LOCATION_PREFIX_MAX);
    if (!text_is_printable(prefix))
        return fail_with(cause, -EINVAL, "the prefix must be UTF-8 with no control characters");
    char path[LOCATION_PREFIX_MAX + 3];
    snprintf(path, sizeof path, "/%.*s/", (int)prefix.size, (const char *)prefix.data);
    if (strstr(path, "//"))
        return fail_with(cause, -EINVAL, "the prefix has a doubled slash");
    if (strstr(path, "/./") || strstr(path, "/../"))
        return fail_with(cause, -EINVAL, "the prefix may not have . or .. as a part");
    if (strchr(path, '\\'))
        return fail_with(cause, -EINVAL, "the prefix may not have a backslash");
    return 0;
}

int location_parse(const char *text, struct location *location, char cause[OBJECT_CAUSE_BYTES]) {
    struct slice rest = without_last_slashes(text);
    *location = (struct location){0};
    if (!text_skip(&rest, scheme) || rest.size == 0 || rest.data[0] == '/')
        return fail_with(cause, -EINVAL, "no bucket is named; write s3://BUCKET/PREFIX");
    struct slice bucket = {rest.data, strcspn((const char *)rest.data, "/")};
    text_copy(location->bucket, sizeof location->bucket, bucket);
    if (bucket.size > LOCATION_BUCKET_MAX || !strchr(TEXT_ALPHANUMERIC, location->bucket[0]) ||
        !text_has_only(location->bucket, TEXT_ALPHANUMERIC ".-_"))
        return fail_with(
            cause, -EINVAL,
            "that is not a bucket's name, which has letters, digits, dots and hyphens; "
            "a server goes in AWS_ENDPOINT_URL");
    text_skip(&rest, location->bucket);
    if (!text_skip(&rest, "/"))
        return 0;
    snprintf(location->prefix, sizeof location->prefix, "%.*s/", (int)rest.size,
             (const char *)rest.data);
    return check_prefix(rest, cause);
}
