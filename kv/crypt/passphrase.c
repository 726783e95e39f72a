/* A file is read straight into the secret memory, so no buffer keeps a copy. */
#include "kv/crypt/passphrase.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "kv/base/report.h"
#include "kv/crypt/secret.h"

struct passphrase *passphrase_new(void) {
    return secret_new(sizeof(struct passphrase));
}

void passphrase_free(struct passphrase *passphrase) {
    secret_free(passphrase, sizeof *passphrase);
}

int passphrase_check(struct silt_passphrase passphrase, const struct silt_reporter *reporter) {
    if (!passphrase.data || passphrase.size == 0)
        return report(reporter, -EINVAL, "the passphrase is empty");
    if (passphrase.size > SILT_PASSPHRASE_MAX)
        return report(reporter, -EINVAL, "the passphrase is longer than %d bytes",
                      SILT_PASSPHRASE_MAX);
    return 0;
}

static bool starts_with(struct slice bytes, const char *start) {
    return bytes.size >= strlen(start) && memcmp(bytes.data, start, strlen(start)) == 0;
}

/* Null if there is none. Any of these may be meant, so they are pointed out and never removed. */
static const char *editors_trace(struct slice bytes) {
    uint8_t last = bytes.size ? bytes.data[bytes.size - 1] : 0;
    if (starts_with(bytes, "\xff\xfe") || starts_with(bytes, "\xfe\xff"))
        return "it looks like UTF-16, and is compared as bytes";
    if (starts_with(bytes, "\xef\xbb\xbf"))
        return "it starts with a byte order mark, which counts as part of it";
    if (last == '\n')
        return "it ends with an extra newline, which counts as part of it";
    if (last == '\r')
        return "it ends with a carriage return, which counts as part of it";
    if (last == ' ' || last == '\t')
        return "it ends with a space or a tab, which counts as part of it";
    return NULL;
}

int passphrase_reject(struct silt_passphrase passphrase, const struct silt_reporter *reporter) {
    const char *trace = editors_trace((struct slice){passphrase.data, passphrase.size});
    return trace ? report(reporter, -EKEYREJECTED, "wrong passphrase; %s", trace)
                 : report(reporter, -EKEYREJECTED, "wrong passphrase");
}

void passphrase_set(struct passphrase *passphrase, const char *text) {
    passphrase->size = strnlen(text, sizeof passphrase->bytes);
    memcpy(passphrase->bytes, text, passphrase->size);
}

static int read_all(struct passphrase *passphrase, int fd) {
    for (passphrase->size = 0; passphrase->size < sizeof passphrase->bytes;) {
        ssize_t got = read(fd, passphrase->bytes + passphrase->size,
                           sizeof passphrase->bytes - passphrase->size);
        if (got == 0 || (got < 0 && errno != EINTR))
            return got == 0 ? 0 : -errno;
        passphrase->size += got > 0 ? (size_t)got : 0;
    }
    return 0;
}

static bool drop_last(struct passphrase *passphrase, uint8_t unwanted) {
    bool is_last = passphrase->size > 0 && passphrase->bytes[passphrase->size - 1] == unwanted;
    passphrase->size -= is_last;
    return is_last;
}

int passphrase_read_file(struct passphrase *passphrase, const char *path,
                         const struct silt_reporter *reporter) {
    int fd = open(path, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    int error = fd < 0 ? -errno : read_all(passphrase, fd);
    if (fd >= 0)
        close(fd);
    if (error)
        return report(reporter, -ENOKEY, "cannot read the key file %s: %s", path, strerror(-error));
    if (drop_last(passphrase, '\n'))
        drop_last(passphrase, '\r');
    if (passphrase->size == 0)
        return report(reporter, -EINVAL, "the passphrase in the key file %s is empty", path);
    return passphrase_check(passphrase_view(passphrase), reporter);
}

const char *passphrase_file_in_environment(void) {
    const char *path = secure_getenv(KEY_FILE_VARIABLE);
    return path && *path ? path : NULL;
}

int passphrase_read_environment(struct passphrase *passphrase,
                                const struct silt_reporter *reporter) {
    const char *path = passphrase_file_in_environment(), *text = secure_getenv(PASSPHRASE_VARIABLE);
    if (path)
        return passphrase_read_file(passphrase, path, reporter);
    if (!text)
        return report(reporter, -ENOKEY,
                      "it is encrypted, and needs a passphrase; set " KEY_FILE_VARIABLE
                      " or " PASSPHRASE_VARIABLE);
    passphrase_set(passphrase, text);
    return 0;
}
