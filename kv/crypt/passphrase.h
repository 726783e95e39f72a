/* Passphrases in secret memory, and getting them from a file or the environment. Failures have been
 * reported, but for -ENOMEM. */
#ifndef SILT_PASSPHRASE_H
#define SILT_PASSPHRASE_H

#include "kv/base/codec.h"
#include "kv/silt.h"

#define KEY_FILE_VARIABLE "SILTFS_KEY_FILE"
#define PASSPHRASE_VARIABLE "SILTFS_PASSPHRASE"

struct passphrase {
    size_t size;
    uint8_t bytes[SILT_PASSPHRASE_MAX + sizeof "\r\n"]; /* so that one that is too long shows */
};

/* An empty one, or null. */
struct passphrase *passphrase_new(void);

/* Wipes it. Accepts null. */
void passphrase_free(struct passphrase *passphrase);

static inline struct silt_passphrase passphrase_view(const struct passphrase *passphrase) {
    return (struct silt_passphrase){passphrase->bytes, passphrase->size};
}

/* -EINVAL if it is empty or too long. */
int passphrase_check(struct silt_passphrase passphrase, const struct silt_reporter *reporter);

/* Says that it is wrong, and names anything in it that an editor may have added unseen. Returns
 * -EKEYREJECTED. */
int passphrase_reject(struct silt_passphrase passphrase, const struct silt_reporter *reporter);

/* Text that is too long stays so. */
void passphrase_set(struct passphrase *passphrase, const char *text);

/* Takes all of a file but one newline at its end. -ENOKEY if it cannot be read. */
int passphrase_read_file(struct passphrase *passphrase, const char *path,
                         const struct silt_reporter *reporter);

/* The file that the environment names, or null. */
const char *passphrase_file_in_environment(void);

/* Reads that file, or else takes the environment's passphrase. -ENOKEY if there is neither. */
int passphrase_read_environment(struct passphrase *passphrase,
                                const struct silt_reporter *reporter);

#endif
