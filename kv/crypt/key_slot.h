/* A key slot: a master key, encrypted under a key that Argon2id stretches from a passphrase. */
#ifndef SILT_KEY_SLOT_H
#define SILT_KEY_SLOT_H

#include "kv/crypt/cipher.h"

enum { KEY_SLOT_BYTES = 8 + 4 + 4 + SALT_BYTES + KEY_BYTES + TAG_BYTES };

/* An unused one is all zeros. */
struct key_slot {
    int64_t seconds; /* since 1970, when it was made */
    struct silt_passphrase_cost cost;
    uint8_t salt[SALT_BYTES];
    uint8_t wrapped[KEY_BYTES];
    uint8_t tag[TAG_BYTES];
};

static inline bool key_slot_is_used(const struct key_slot *slot) {
    return slot->cost.passes > 0;
}

/* Reports what is wrong with a new passphrase or its cost, if anything, and gives -EINVAL. */
int key_slot_check(struct silt_passphrase passphrase, struct silt_passphrase_cost cost,
                   const struct silt_reporter *reporter);

/* Takes what has passed that check. Failures have been reported, but for -ENOMEM. */
int key_slot_make(struct cipher *cipher, struct silt_passphrase passphrase,
                  struct silt_passphrase_cost cost, const struct silt_reporter *reporter,
                  struct key_slot *slot);

/* Gives the cipher, unless that is null, the slot's master key. -EKEYREJECTED or -ENOMEM. */
int key_slot_open(const struct key_slot *slot, struct silt_passphrase passphrase,
                  struct cipher *cipher);

/* For a program that opens a store several times: the key that was last stretched from this
 * passphrase is kept, in secret memory. The bytes must stay until a call with null data wipes it.
 */
void key_slot_remember(struct silt_passphrase passphrase);

void key_slot_encode(const struct key_slot *slot, struct buffer *out);

/* A cost beyond the limits fails the cursor. */
void key_slot_decode(struct cursor *cursor, struct key_slot *slot);

#endif
