/* AES-256-GCM from OpenSSL, and HChaCha20 and Argon2id from libsodium. Nothing else calls those for
 * encryption. Any thread may call these, but only one at a time may use an `aead`. */
#ifndef SILT_PRIMITIVES_H
#define SILT_PRIMITIVES_H

#include "kv/base/codec.h"
#include "kv/silt.h"

enum { KEY_BYTES = 32, TAG_BYTES = 16, SALT_BYTES = 16 };

/* Comes first. -ELIBACC has been reported. */
int primitives_load(const struct silt_reporter *reporter);

/* It goes into the nonce, so that no message can pass for one of another kind. */
enum purpose {
    PURPOSE_KEY_SLOT = 1,
    PURPOSE_ROOT,
    PURPOSE_MANIFEST,
    PURPOSE_SEGMENT,
    PURPOSE_WITNESS,
    PURPOSE_VALUE,
    PURPOSE_SLICE,
    PURPOSE_SPILL,
};

struct message {
    enum purpose purpose;
    struct slice header; /* is authenticated, and stays in the clear */
    uint8_t *body;       /* is changed in place */
    size_t size;
};

struct aead;

enum direction { NO_DIRECTION, ENCRYPTING, DECRYPTING };

/* Each goes with one `aead`. Expanding it costs as much as a small message, so that is done once.
 */
struct aead_key {
    uint8_t bytes[KEY_BYTES];
    enum direction expanded_for; /* reset it when the bytes change */
};

/* Null if memory is short. Once there is one, its work needs no more, and cannot fail. */
struct aead *aead_new(void);

/* Wipes the key that it had last. Accepts null. */
void aead_free(struct aead *aead);

/* The nonce is the message's purpose and this number. */
void aead_encrypt(struct aead *aead, struct aead_key *key, uint64_t number, struct message message,
                  uint8_t tag[TAG_BYTES]);

/* If the tag does not fit, it returns false and leaves zeros in the body. */
bool aead_decrypt(struct aead *aead, struct aead_key *key, uint64_t number, struct message message,
                  const uint8_t tag[TAG_BYTES]);

void key_derive(const uint8_t master[KEY_BYTES], const uint8_t salt[SALT_BYTES],
                uint8_t key[KEY_BYTES]);

/* 0 or -ENOMEM. It takes a tenth of a second, at the default cost. */
int key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]);

#endif
