/* All the variables count together. Many hosts set some of them to the system's bundle, and that
 * must not hide the one that a user has set. */
#include "kv/web/trust.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/s3/text.h"

enum { BUNDLE_MAX_BYTES = 16 << 20 };

static const char *const variables[] = {TRUST_VARIABLE, "CURL_CA_BUNDLE", "AWS_CA_BUNDLE"};

static const char *path_in(size_t variable) {
    const char *path = getenv(variables[variable]);
    return path ? path : "";
}

static bool names_another_file(size_t variable) {
    for (size_t i = 0; i < variable; i++) {
        if (strcmp(path_in(i), path_in(variable)) == 0)
            return false;
    }
    return *path_in(variable);
}

static int append_file(struct buffer *bundle, const char *path) {
    FILE *file = fopen(path, "re");
    if (!file)
        return -errno;
    char part[4096];
    for (size_t size; bundle->size <= BUNDLE_MAX_BYTES && !bundle->failed &&
                      (size = fread(part, 1, sizeof part, file)) > 0;)
        buffer_put_bytes(bundle, part, size);
    int error = ferror(file) ? -errno : 0;
    fclose(file);
    buffer_put_u8(bundle, '\n');
    if (!error && bundle->size > BUNDLE_MAX_BYTES)
        error = -EFBIG;
    return error ? error : buffer_error(bundle);
}

void trust_load(struct trust *trust) {
    *trust = (struct trust){0};
    for (size_t i = 0; !trust->error && i < sizeof variables / sizeof *variables; i++) {
        int error = names_another_file(i) ? append_file(&trust->bundle, path_in(i)) : 0;
        if (error)
            trust->error = fail_with(trust->cause, -EKEYREJECTED,
                                     "cannot read the certificates in %s, which %s names: %s",
                                     path_in(i), variables[i], strerror(-error));
    }
}

void trust_free(struct trust *trust) {
    buffer_free(&trust->bundle);
}

int trust_apply(const struct trust *trust, struct http *http, char cause[OBJECT_CAUSE_BYTES]) {
    if (trust->error)
        return fail_with(cause, trust->error, "%s", trust->cause);
    struct curl_blob blob = {trust->bundle.data, trust->bundle.size, CURL_BLOB_NOCOPY};
    if (blob.len == 0 || http_set_pointer(http, CURLOPT_CAINFO_BLOB, &blob))
        return 0;
    return fail_with(cause, -EKEYREJECTED, "this libcurl cannot be given certificates to trust");
}
