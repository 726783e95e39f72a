/* Encrypting messages under one master key. Each has an id, from which its key and its nonce are
 * derived. Those whose numbers lie close together share a key, and are quicker to take in order.
 *
 * Invariant: no id encrypts two messages. Nothing stored goes into a new id, since a crash or a
 * copy would bring that back. A cipher counts up from 128 random bits instead, drawn each time that
 * one is made. Any thread may use it. */
#ifndef SILT_CIPHER_H
#define SILT_CIPHER_H

#include "kv/crypt/primitives.h"

enum { MESSAGE_ID_BYTES = SALT_BYTES, VOUCHER_BYTES = MESSAGE_ID_BYTES + TAG_BYTES };

struct message_id {
    uint64_t series;
    uint64_t number;
};

static inline struct message_id message_id_plus(struct message_id first, uint64_t count) {
    return (struct message_id){first.series, first.number + count};
}

void message_id_encode(struct message_id id, struct buffer *out);
struct message_id message_id_decode(struct cursor *cursor);

struct cipher;

/* Its master key is random, until a key slot replaces that. Failures have been reported, but for
 * -ENOMEM. */
int cipher_new(const struct silt_reporter *reporter, struct cipher **cipher);

/* Wipes the keys. Accepts null. */
void cipher_free(struct cipher *cipher);

/* For key slots alone, which may change it only before its first message. */
uint8_t *cipher_master_key(struct cipher *cipher);

/* The first id of a series that is the caller's own. */
struct message_id cipher_new_series(struct cipher *cipher);

void cipher_encrypt(struct cipher *cipher, struct message_id id, struct message message,
                    uint8_t tag[TAG_BYTES]);
bool cipher_decrypt(struct cipher *cipher, struct message_id id, struct message message,
                    const uint8_t tag[TAG_BYTES]);

/* For a message that is in no series. Its voucher is a new id, and its tag. */
void cipher_encrypt_alone(struct cipher *cipher, struct message message,
                          uint8_t voucher[VOUCHER_BYTES]);
bool cipher_decrypt_alone(struct cipher *cipher, struct message message,
                          const uint8_t voucher[VOUCHER_BYTES]);

#endif
