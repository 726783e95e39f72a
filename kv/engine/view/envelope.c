/* The envelope's encoding. docs/format.md describes it. */
#include "kv/engine/view/envelope.h"

enum {
    SLOTS_MAX_BYTES = 1 + SILT_PASSPHRASES_MAX * KEY_SLOT_BYTES,
    BODY_BYTES = HASH_KEY_BYTES + VOUCHER_BYTES,
    TAIL_BYTES = VOUCHER_BYTES + BODY_BYTES,
    HEADER_MAX_BYTES = SLOTS_MAX_BYTES + sizeof(struct storage_root),
};

static_assert(SILT_PASSPHRASES_MAX <= 8, "a byte says which slots are used");
static_assert(SLOTS_MAX_BYTES + TAIL_BYTES <= ROOT_ENVELOPE_MAX_BYTES, "all of them fit");

/* The envelope ends with the message's voucher and its body. */
static uint8_t *tail_of(struct storage_root *root) {
    return root->envelope + root->envelope_size - TAIL_BYTES;
}

struct header_space {
    uint8_t bytes[HEADER_MAX_BYTES];
};

static struct message message_of(struct storage_root *root, struct header_space *space) {
    struct buffer header = {.data = space->bytes, .capacity = sizeof space->bytes};
    buffer_put_bytes(&header, root->envelope, root->envelope_size - TAIL_BYTES);
    buffer_put_bytes(&header, root->key, sizeof root->key);
    buffer_put_u8(&header, root->hash_bits);
    buffer_put_u8(&header, root->compression);
    buffer_put_u64(&header, root->witnessed_sequence);
    buffer_put_u64(&header, root->horizon);
    buffer_put_u8(&header, root->needs_check);
    buffer_put_string(&header, slice_of_text(root->label));
    assert(header.data == space->bytes);
    return (struct message){PURPOSE_ROOT, buffer_slice(&header), tail_of(root) + VOUCHER_BYTES,
                            BODY_BYTES};
}

void envelope_seal(const struct envelope *envelope, struct cipher *cipher,
                   struct storage_root *root) {
    struct buffer out = {.data = root->envelope, .capacity = sizeof root->envelope};
    buffer_put_u8(&out, 0);
    for (size_t i = 0; i < SILT_PASSPHRASES_MAX; i++) {
        if (key_slot_is_used(&envelope->slots[i])) {
            out.data[0] |= (uint8_t)(1U << i);
            key_slot_encode(&envelope->slots[i], &out);
        }
    }
    buffer_extend(&out, VOUCHER_BYTES);
    buffer_put_bytes(&out, root->key, sizeof root->key);
    buffer_put_bytes(&out, envelope->manifest_voucher, VOUCHER_BYTES);
    root->envelope_size = out.size;
    memcpy(root->key, envelope->stand_in, sizeof root->key);
    struct header_space header;
    cipher_encrypt_alone(cipher, message_of(root, &header), tail_of(root));
}

bool envelope_peek(const struct storage_root *root, struct envelope *envelope) {
    struct cursor cursor = cursor_over((struct slice){root->envelope, root->envelope_size});
    uint8_t used = cursor_u8(&cursor);
    *envelope = (struct envelope){0};
    for (size_t i = 0; i < SILT_PASSPHRASES_MAX; i++) {
        if (used >> i & 1)
            key_slot_decode(&cursor, &envelope->slots[i]);
    }
    return cursor_require(&cursor, used && cursor.left == TAIL_BYTES);
}

bool envelope_open(struct storage_root *root, struct cipher *cipher, struct envelope *envelope) {
    if (!envelope_peek(root, envelope))
        return false;
    struct header_space header;
    struct message message = message_of(root, &header);
    if (!cipher_decrypt_alone(cipher, message, tail_of(root)))
        return false;
    memcpy(envelope->stand_in, root->key, HASH_KEY_BYTES);
    memcpy(root->key, message.body, HASH_KEY_BYTES);
    memcpy(envelope->manifest_voucher, message.body + HASH_KEY_BYTES, VOUCHER_BYTES);
    memset(root->envelope, 0, sizeof root->envelope);
    root->envelope_size = 0;
    return true;
}
