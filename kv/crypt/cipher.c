/* The contexts are all made beforehand, so that a lack of memory is never taken for a forgery. A
 * context is OpenSSL's memory, which is not locked, but the key in it opens only one message, or
 * those that start within 64 KiB of a segment. */
#include "kv/crypt/cipher.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/crypt/secret.h"

enum { LANES = 31 }; /* which makes a page */

enum { NUMBERS_PER_KEY = 1 << 16 };

struct lane {
    _Alignas(CACHE_LINE_BYTES) pthread_mutex_t lock;
    struct aead *aead;
    struct message_id key_id;
    struct aead_key key;
};

struct cipher {
    uint8_t master[KEY_BYTES];
    struct message_id origin;
    _Atomic uint64_t series_count;
    struct lane lanes[LANES];
};

static void store_id(uint8_t bytes[MESSAGE_ID_BYTES], struct message_id id) {
    store_u64(bytes, id.series);
    store_u64(bytes + sizeof id.series, id.number);
}

void message_id_encode(struct message_id id, struct buffer *out) {
    uint8_t *bytes = buffer_extend(out, MESSAGE_ID_BYTES);
    if (bytes)
        store_id(bytes, id);
}

struct message_id message_id_decode(struct cursor *cursor) {
    uint64_t series = cursor_u64(cursor);
    return (struct message_id){series, cursor_u64(cursor)};
}

static int fill(struct cipher *cipher, const struct silt_reporter *reporter) {
    for (struct lane *lane = cipher->lanes; lane < cipher->lanes + LANES; lane++) {
        *lane = (struct lane){.lock = PTHREAD_MUTEX_INITIALIZER, .aead = aead_new()};
        if (!lane->aead)
            return -ENOMEM;
    }
    int error = entropy_draw(reporter, cipher->master, sizeof cipher->master);
    return error ? error : entropy_draw(reporter, &cipher->origin, sizeof cipher->origin);
}

int cipher_new(const struct silt_reporter *reporter, struct cipher **cipher) {
    int error = primitives_load(reporter);
    if (error)
        return error;
    struct cipher *made = secret_new(sizeof *made);
    error = made ? fill(made, reporter) : -ENOMEM;
    if (error) {
        cipher_free(made);
        return error;
    }
    static atomic_flag has_warned = ATOMIC_FLAG_INIT;
    if (secret_has_met_limit() && !atomic_flag_test_and_set(&has_warned))
        report_line(reporter, "warning: the keys cannot be locked in memory, and may be swapped "
                              "out; raise 'ulimit -l'");
    *cipher = made;
    return 0;
}

void cipher_free(struct cipher *cipher) {
    for (size_t i = 0; cipher && i < LANES; i++)
        aead_free(cipher->lanes[i].aead);
    secret_free(cipher, sizeof *cipher);
}

uint8_t *cipher_master_key(struct cipher *cipher) {
    return cipher->master;
}

struct message_id cipher_new_series(struct cipher *cipher) {
    return (struct message_id){cipher->origin.series + cipher->series_count++,
                               cipher->origin.number};
}

/* A processor's own lane is in its cache, and free unless its last user was preempted. */
static struct lane *lock_lane(struct cipher *cipher) {
    size_t own = (size_t)sched_getcpu() % LANES;
    for (size_t i = 0; i < LANES; i++) {
        struct lane *lane = &cipher->lanes[(own + i) % LANES];
        if (pthread_mutex_trylock(&lane->lock) == 0)
            return lane;
    }
    pthread_mutex_lock(&cipher->lanes[own].lock);
    return &cipher->lanes[own];
}

static struct lane *enter(struct cipher *cipher, struct message_id id) {
    struct message_id key_id = {id.series, id.number - id.number % NUMBERS_PER_KEY};
    struct lane *lane = lock_lane(cipher);
    assert(lane->aead); /* in the child of a fork there are only zeros */
    if (lane->key.expanded_for == NO_DIRECTION || lane->key_id.series != key_id.series ||
        lane->key_id.number != key_id.number) {
        uint8_t salt[MESSAGE_ID_BYTES];
        store_id(salt, key_id);
        key_derive(cipher->master, salt, lane->key.bytes);
        lane->key.expanded_for = NO_DIRECTION;
        lane->key_id = key_id;
    }
    return lane;
}

void cipher_encrypt(struct cipher *cipher, struct message_id id, struct message message,
                    uint8_t tag[TAG_BYTES]) {
    struct lane *lane = enter(cipher, id);
    aead_encrypt(lane->aead, &lane->key, id.number, message, tag);
    pthread_mutex_unlock(&lane->lock);
}

bool cipher_decrypt(struct cipher *cipher, struct message_id id, struct message message,
                    const uint8_t tag[TAG_BYTES]) {
    struct lane *lane = enter(cipher, id);
    bool is_genuine = aead_decrypt(lane->aead, &lane->key, id.number, message, tag);
    pthread_mutex_unlock(&lane->lock);
    return is_genuine;
}

void cipher_encrypt_alone(struct cipher *cipher, struct message message,
                          uint8_t voucher[VOUCHER_BYTES]) {
    struct message_id id = cipher_new_series(cipher);
    store_id(voucher, id);
    cipher_encrypt(cipher, id, message, voucher + MESSAGE_ID_BYTES);
}

bool cipher_decrypt_alone(struct cipher *cipher, struct message message,
                          const uint8_t voucher[VOUCHER_BYTES]) {
    struct cursor cursor = cursor_over((struct slice){voucher, MESSAGE_ID_BYTES});
    return cipher_decrypt(cipher, message_id_decode(&cursor), message, voucher + MESSAGE_ID_BYTES);
}
