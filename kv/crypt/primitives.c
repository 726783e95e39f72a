/* OpenSSL's AES-GCM is twice as fast as anything in libsodium 1.0.18, and runs on any processor.
 * OpenSSL 3.0 has no Argon2. */
#include "kv/crypt/primitives.h"

#include <errno.h>
#include <limits.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/params.h>
#include <sodium.h>
#include <stdlib.h>

#include "kv/base/loader.h"
#include "kv/base/report.h"

/* clang-format off */
#define OPENSSL_FUNCTIONS(each)                                                                    \
    each(EVP_CIPHER_fetch) each(EVP_CIPHER_CTX_new) each(EVP_CIPHER_CTX_free)                      \
    each(EVP_CipherInit_ex2) each(EVP_CipherUpdate) each(EVP_CipherFinal_ex)                       \
    each(EVP_CIPHER_CTX_get_params) each(EVP_CIPHER_CTX_set_params)

#define SODIUM_FUNCTIONS(each) each(sodium_init) each(crypto_core_hchacha20) each(crypto_pwhash)
/* clang-format on */

#define SYMBOL(name) {#name, &loaded.name},

enum { NONCE_BYTES = 12, CAUSE_BYTES = 400 };

static_assert(SALT_BYTES == crypto_core_hchacha20_INPUTBYTES, "a salt is HChaCha20's input");
static_assert(SALT_BYTES == crypto_pwhash_SALTBYTES, "and Argon2's");

static struct {
    OPENSSL_FUNCTIONS(LOADER_MEMBER)
    SODIUM_FUNCTIONS(LOADER_MEMBER)
    EVP_CIPHER *aes_gcm;
} loaded;

static const char *start_openssl(void) {
    loaded.aes_gcm = loaded.EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
    return loaded.aes_gcm ? NULL : "offers no AES-256-GCM";
}

static const char *start_sodium(void) {
    return loaded.sodium_init() >= 0 ? NULL : "fails to start";
}

int primitives_load(const struct silt_reporter *reporter) {
    static const struct loader_symbol openssl_symbols[] = {OPENSSL_FUNCTIONS(SYMBOL){NULL, NULL}};
    static const struct loader_symbol sodium_symbols[] = {SODIUM_FUNCTIONS(SYMBOL){NULL, NULL}};
    static struct loader_library openssl = {"libcrypto.so." LOADER_SPELL(OPENSSL_SHLIB_VERSION),
                                            openssl_symbols, .start = start_openssl};
    static struct loader_library sodium = {SODIUM_SONAME, sodium_symbols, .start = start_sodium};
    char cause[CAUSE_BYTES];
    int error = loader_load(&openssl, cause, sizeof cause);
    if (!error)
        error = loader_load(&sodium, cause, sizeof cause);
    return error ? report(reporter, error, "%s", cause) : 0;
}

/* ---- AES-256-GCM ---- */

static EVP_CIPHER_CTX *context_of(struct aead *aead) {
    return (EVP_CIPHER_CTX *)aead;
}

struct aead *aead_new(void) {
    EVP_CIPHER_CTX *context = loaded.EVP_CIPHER_CTX_new();
    if (context && loaded.EVP_CipherInit_ex2(context, loaded.aes_gcm, NULL, NULL, true, NULL))
        return (struct aead *)context;
    loaded.EVP_CIPHER_CTX_free(context);
    return NULL;
}

void aead_free(struct aead *aead) {
    if (aead)
        loaded.EVP_CIPHER_CTX_free(context_of(aead));
}

/* Only a misuse makes these calls fail. Going on could store plain text, whatever NDEBUG says. */
static void require(int result) {
    if (result != 1)
        abort();
}

static void feed(EVP_CIPHER_CTX *context, struct slice in, uint8_t *out) {
    assert(in.size <= INT_MAX);
    if (in.size)
        require(loaded.EVP_CipherUpdate(context, out, &(int){0}, in.data, (int)in.size));
}

/* On some processors OpenSSL takes the direction only together with a key. */
static void transform(EVP_CIPHER_CTX *context, struct aead_key *key, uint64_t number,
                      struct message message, enum direction direction) {
    uint8_t nonce[NONCE_BYTES];
    store_u32(nonce, message.purpose);
    store_u64(nonce + sizeof(uint32_t), number);
    require(loaded.EVP_CipherInit_ex2(context, NULL,
                                      key->expanded_for == direction ? NULL : key->bytes, nonce,
                                      direction == ENCRYPTING, NULL));
    key->expanded_for = direction;
    feed(context, message.header, NULL);
    feed(context, (struct slice){message.body, message.size}, message.body);
}

void aead_encrypt(struct aead *aead, struct aead_key *key, uint64_t number, struct message message,
                  uint8_t tag[TAG_BYTES]) {
    OSSL_PARAM parameters[] = {OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, TAG_BYTES),
                               OSSL_PARAM_END};
    transform(context_of(aead), key, number, message, ENCRYPTING);
    require(loaded.EVP_CipherFinal_ex(context_of(aead), message.body, &(int){0}));
    require(loaded.EVP_CIPHER_CTX_get_params(context_of(aead), parameters));
}

bool aead_decrypt(struct aead *aead, struct aead_key *key, uint64_t number, struct message message,
                  const uint8_t tag[TAG_BYTES]) {
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, (void *)tag, TAG_BYTES),
        OSSL_PARAM_END};
    transform(context_of(aead), key, number, message, DECRYPTING);
    require(loaded.EVP_CIPHER_CTX_set_params(context_of(aead), parameters));
    if (loaded.EVP_CipherFinal_ex(context_of(aead), message.body, &(int){0}) == 1)
        return true;
    memset(message.body, 0, message.size);
    return false;
}

/* ---- Keys ---- */

void key_derive(const uint8_t master[KEY_BYTES], const uint8_t salt[SALT_BYTES],
                uint8_t key[KEY_BYTES]) {
    loaded.crypto_core_hchacha20(key, salt, master, NULL);
}

int key_stretch(struct silt_passphrase passphrase, const uint8_t salt[SALT_BYTES],
                struct silt_passphrase_cost cost, uint8_t key[KEY_BYTES]) {
    return loaded.crypto_pwhash(key, KEY_BYTES, passphrase.data, passphrase.size, salt, cost.passes,
                                (size_t)cost.memory_kib << 10, crypto_pwhash_ALG_ARGON2ID13) == 0
               ? 0
               : -ENOMEM;
}
