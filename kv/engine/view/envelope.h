/* An encrypted store's root. Storage gets the settings and marks in the clear, but a stand-in for
 * the hash secret. Beside them it keeps an envelope, which has the key slots and one message. That
 * holds the secret and the manifest's voucher, and its header is all the rest of the root.
 *
 * The manifest has the first id of each segment, and each record the voucher of its value. So this
 * one tag vouches for every byte that is read, and for its place. */
#ifndef SILT_ENVELOPE_H
#define SILT_ENVELOPE_H

#include "kv/crypt/key_slot.h"
#include "kv/storage/storage.h"

struct envelope {
    struct key_slot slots[SILT_PASSPHRASES_MAX];
    uint8_t stand_in[HASH_KEY_BYTES]; /* random, for the UUID; or zeros until the next commit */
    uint8_t manifest_voucher[VOUCHER_BYTES];
};

/* Turns the engine's root into the one to be stored. */
void envelope_seal(const struct envelope *envelope, struct cipher *cipher,
                   struct storage_root *root);

/* Reads only the slots, which nothing has vouched for yet. False if they make no sense. */
bool envelope_peek(const struct storage_root *root, struct envelope *envelope);

/* Turns a stored root into the engine's. False if it is not genuine. */
bool envelope_open(struct storage_root *root, struct cipher *cipher, struct envelope *envelope);

#endif
