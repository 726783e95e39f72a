/* A change is made to a copy of the envelope, which counts only once storage has taken it. */
#include "kv/engine/view/keyring.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/crypt/passphrase.h"

struct keyring {
    struct cipher *cipher;
    pthread_mutex_t lock; /* over the envelope */
    struct envelope envelope;
};

static int keyring_new(const struct silt_reporter *reporter, struct keyring **keyring) {
    *keyring = malloc(sizeof **keyring);
    if (!*keyring)
        return -ENOMEM;
    **keyring = (struct keyring){.lock = PTHREAD_MUTEX_INITIALIZER};
    return cipher_new(reporter, &(*keyring)->cipher);
}

void keyring_free(struct keyring *keyring) {
    if (keyring)
        cipher_free(keyring->cipher);
    free(keyring);
}

static int hand_over(struct keyring *made, int error, struct keyring **keyring) {
    if (error)
        keyring_free(made);
    else
        *keyring = made;
    return error;
}

struct cipher *keyring_cipher(const struct keyring *keyring) {
    return keyring ? keyring->cipher : NULL;
}

static struct envelope current_envelope(struct keyring *keyring) {
    pthread_mutex_lock(&keyring->lock);
    struct envelope envelope = keyring->envelope;
    pthread_mutex_unlock(&keyring->lock);
    return envelope;
}

static void adopt_envelope(struct keyring *keyring, const struct envelope *envelope) {
    pthread_mutex_lock(&keyring->lock);
    keyring->envelope = *envelope;
    pthread_mutex_unlock(&keyring->lock);
}

/* ---- Making and unlocking ---- */

int keyring_create(const struct silt_format_options *options, struct keyring **keyring) {
    if (!options->passphrase.data)
        return 0;
    struct keyring *made;
    int error = keyring_new(&options->reporter, &made);
    if (!error)
        error = entropy_draw(&options->reporter, made->envelope.stand_in, HASH_KEY_BYTES);
    if (!error)
        error = key_slot_make(made->cipher, options->passphrase, options->passphrase_cost,
                              &options->reporter, &made->envelope.slots[0]);
    return hand_over(made, error, keyring);
}

/* A slot that there is no memory for does not stand in the way of a cheaper one. */
static int try_slots(const struct envelope *envelope, struct silt_passphrase passphrase,
                     struct cipher *cipher) {
    int verdict = -EKEYREJECTED;
    for (int i = 0; i < SILT_PASSPHRASES_MAX; i++) {
        int error = key_slot_is_used(&envelope->slots[i])
                        ? key_slot_open(&envelope->slots[i], passphrase, cipher)
                        : -EKEYREJECTED;
        if (!error)
            return i;
        verdict = error == -EKEYREJECTED ? verdict : error;
    }
    return verdict;
}

static int try_passphrase(struct keyring *keyring, struct silt_passphrase passphrase,
                          const struct silt_reporter *reporter) {
    int result = passphrase_check(passphrase, reporter);
    if (result == 0)
        result = try_slots(&keyring->envelope, passphrase, keyring->cipher);
    if (result == -EKEYREJECTED)
        return passphrase_reject(passphrase, reporter);
    return result < 0 ? result : 0;
}

static int try_environment(struct keyring *keyring, const struct silt_reporter *reporter) {
    struct passphrase *passphrase = passphrase_new();
    int error = passphrase ? passphrase_read_environment(passphrase, reporter) : -ENOMEM;
    if (!error)
        error = try_passphrase(keyring, passphrase_view(passphrase), reporter);
    passphrase_free(passphrase);
    return error;
}

static int try_options(struct keyring *keyring, const struct silt_options *options,
                       const struct silt_reporter *reporter) {
    struct silt_passphrase passphrase = options->passphrase;
    if (!passphrase.data && !options->ask_passphrase)
        return try_environment(keyring, reporter);
    int error = passphrase.data ? 0 : options->ask_passphrase(options->ask_context, &passphrase);
    return error ? error : try_passphrase(keyring, passphrase, reporter);
}

int keyring_unlock(const struct storage_root *root, const struct silt_options *options,
                   const struct silt_reporter *reporter, struct keyring **keyring) {
    if (root->envelope_size == 0)
        return options->passphrase.data || options->needs_encryption
                   ? report(reporter, -EKEYREJECTED, "it is not encrypted, and takes no passphrase")
                   : 0;
    struct keyring *made;
    int error = keyring_new(reporter, &made);
    if (!error && !envelope_peek(root, &made->envelope))
        error = report(reporter, -ERANGE,
                       "its key slots are malformed, or would cost more than the limit to try");
    if (!error)
        error = try_options(made, options, reporter);
    return hand_over(made, error, keyring);
}

/* ---- Roots ---- */

static struct message manifest_message(const struct buffer *bytes) {
    return (struct message){PURPOSE_MANIFEST, .body = bytes->data, .size = bytes->size};
}

int keyring_format(struct keyring *keyring, struct storage *storage,
                   const struct silt_format_options *options, struct storage_root root,
                   struct buffer *manifest) {
    if (keyring) {
        cipher_encrypt_alone(keyring->cipher, manifest_message(manifest),
                             keyring->envelope.manifest_voucher);
        envelope_seal(&keyring->envelope, keyring->cipher, &root);
    }
    return storage->ops->format(storage, options, &root, buffer_slice(manifest));
}

static int commit(struct keyring *keyring, struct storage *storage, struct storage_root *root,
                  const struct envelope *envelope, const struct new_manifest *manifest) {
    envelope_seal(envelope, keyring->cipher, root);
    int error = storage->ops->commit(storage, root, manifest);
    if (!error)
        adopt_envelope(keyring, envelope);
    return error;
}

int keyring_commit(struct keyring *keyring, struct storage *storage, struct storage_root root,
                   const struct new_manifest *manifest) {
    if (!keyring)
        return storage->ops->commit(storage, &root, manifest);
    struct envelope envelope = current_envelope(keyring);
    if (slice_is_zero((struct slice){envelope.stand_in, HASH_KEY_BYTES}) &&
        entropy_draw(&storage->reporter, envelope.stand_in, HASH_KEY_BYTES) != 0)
        memset(envelope.stand_in, 0, HASH_KEY_BYTES); /* the UUID can wait for a later commit */
    if (!manifest)
        return commit(keyring, storage, &root, &envelope, NULL);
    struct buffer bytes = {0};
    buffer_put_bytes(&bytes, manifest->bytes.data, manifest->bytes.size);
    if (bytes.failed)
        return -ENOMEM;
    cipher_encrypt_alone(keyring->cipher, manifest_message(&bytes), envelope.manifest_voucher);
    struct new_manifest encrypted = {buffer_slice(&bytes), manifest->confirm, manifest->context};
    int error = commit(keyring, storage, &root, &envelope, &encrypted);
    buffer_free(&bytes);
    return error;
}

int keyring_load(struct keyring *keyring, const struct storage_root *root, struct slice manifest,
                 manifest_loader *loader, void *context) {
    if (!keyring)
        return root->envelope_size ? -EBADMSG : loader(context, root, manifest);
    struct storage_root opened = *root;
    struct envelope envelope;
    struct buffer bytes = {0};
    buffer_put_bytes(&bytes, manifest.data, manifest.size);
    if (bytes.failed)
        return -ENOMEM;
    bool is_genuine =
        envelope_open(&opened, keyring->cipher, &envelope) &&
        cipher_decrypt_alone(keyring->cipher, manifest_message(&bytes), envelope.manifest_voucher);
    int error = is_genuine ? loader(context, &opened, buffer_slice(&bytes)) : -EBADMSG;
    if (!error)
        adopt_envelope(keyring, &envelope);
    buffer_free(&bytes);
    return error;
}

/* ---- Slots ---- */

void keyring_slots(struct keyring *keyring, struct key_slot slots[SILT_PASSPHRASES_MAX]) {
    struct envelope envelope = current_envelope(keyring);
    memcpy(slots, envelope.slots, sizeof envelope.slots);
}

int keyring_find(struct keyring *keyring, struct silt_passphrase passphrase) {
    struct envelope envelope = current_envelope(keyring);
    return try_slots(&envelope, passphrase, NULL);
}

int keyring_commit_slot(struct keyring *keyring, struct storage *storage, struct storage_root root,
                        size_t number, const struct key_slot *slot) {
    struct envelope envelope = current_envelope(keyring);
    envelope.slots[number] = *slot;
    return commit(keyring, storage, &root, &envelope, NULL);
}
