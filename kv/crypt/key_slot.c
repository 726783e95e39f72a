/* Each slot has a random salt, so its key encrypts only one message. */
#include "kv/crypt/key_slot.h"

#include <errno.h>
#include <pthread.h>

#include "kv/base/entropy.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"
#include "kv/crypt/passphrase.h"
#include "kv/crypt/secret.h"

/* The defaults are RFC 9106's for when memory is limited. The least is Argon2's own. */
enum { DEFAULT_MEMORY_KIB = 64 << 10, DEFAULT_PASSES = 3, MEMORY_MIN_KIB = 8 };

struct workspace {
    struct aead_key key;
    uint8_t master[KEY_BYTES];
    struct aead *aead;
};

static struct silt_passphrase_cost with_defaults(struct silt_passphrase_cost cost) {
    return (struct silt_passphrase_cost){cost.memory_kib ? cost.memory_kib : DEFAULT_MEMORY_KIB,
                                         cost.passes ? cost.passes : DEFAULT_PASSES};
}

static bool is_within_limits(struct silt_passphrase_cost cost) {
    return cost.memory_kib >= MEMORY_MIN_KIB && cost.memory_kib <= SILT_PASSPHRASE_MEMORY_MAX_KIB &&
           cost.passes > 0 &&
           (uint64_t)cost.memory_kib * cost.passes <= SILT_PASSPHRASE_WORK_MAX_KIB;
}

int key_slot_check(struct silt_passphrase passphrase, struct silt_passphrase_cost cost,
                   const struct silt_reporter *reporter) {
    if (is_within_limits(with_defaults(cost)))
        return passphrase_check(passphrase, reporter);
    return report(reporter, -EINVAL,
                  "a passphrase may cost from %d KiB to %d MiB of memory, and %d MiB in all passes",
                  MEMORY_MIN_KIB, SILT_PASSPHRASE_MEMORY_MAX_KIB >> 10,
                  SILT_PASSPHRASE_WORK_MAX_KIB >> 10);
}

/* ---- Stretching ---- */

static struct {
    pthread_mutex_t lock;
    struct slice passphrase;
    uint8_t *key; /* or null */
    struct key_slot slot;
} memory = {.lock = PTHREAD_MUTEX_INITIALIZER};

void key_slot_remember(struct silt_passphrase passphrase) {
    pthread_mutex_lock(&memory.lock);
    secret_free(memory.key, KEY_BYTES);
    memory.key = passphrase.data ? secret_new(KEY_BYTES) : NULL;
    memory.passphrase = (struct slice){passphrase.data, passphrase.size};
    memory.slot = (struct key_slot){0};
    pthread_mutex_unlock(&memory.lock);
}

static bool stretch_alike(const struct key_slot *a, const struct key_slot *b) {
    return a->cost.memory_kib == b->cost.memory_kib && a->cost.passes == b->cost.passes &&
           memcmp(a->salt, b->salt, SALT_BYTES) == 0;
}

static int stretch(const struct key_slot *slot, struct silt_passphrase passphrase,
                   uint8_t key[KEY_BYTES]) {
    pthread_mutex_lock(&memory.lock);
    if (!memory.key ||
        !slice_equal(memory.passphrase, (struct slice){passphrase.data, passphrase.size})) {
        pthread_mutex_unlock(&memory.lock);
        return key_stretch(passphrase, slot->salt, slot->cost, key);
    }
    int error = stretch_alike(slot, &memory.slot)
                    ? 0
                    : key_stretch(passphrase, slot->salt, slot->cost, memory.key);
    memory.slot = error ? (struct key_slot){0} : *slot;
    memcpy(key, memory.key, KEY_BYTES);
    pthread_mutex_unlock(&memory.lock);
    return error;
}

/* ---- Making and opening ---- */

static void workspace_free(struct workspace *space) {
    if (space)
        aead_free(space->aead);
    secret_free(space, sizeof *space);
}

/* It has the slot's key. Null if memory is short. */
static struct workspace *workspace_new(const struct key_slot *slot,
                                       struct silt_passphrase passphrase) {
    struct workspace *space = secret_new(sizeof *space);
    if (space)
        space->aead = aead_new();
    if (space && space->aead && stretch(slot, passphrase, space->key.bytes) == 0)
        return space;
    workspace_free(space);
    return NULL;
}

static struct message message_in(struct workspace *space) {
    return (struct message){PURPOSE_KEY_SLOT, .body = space->master, .size = KEY_BYTES};
}

int key_slot_make(struct cipher *cipher, struct silt_passphrase passphrase,
                  struct silt_passphrase_cost cost, const struct silt_reporter *reporter,
                  struct key_slot *slot) {
    *slot = (struct key_slot){.seconds = (int64_t)(clock_wall_ms() / 1000),
                              .cost = with_defaults(cost)};
    int error = entropy_draw(reporter, slot->salt, sizeof slot->salt);
    struct workspace *space = error ? NULL : workspace_new(slot, passphrase);
    if (!space)
        return error ? error : -ENOMEM;
    memcpy(space->master, cipher_master_key(cipher), KEY_BYTES);
    aead_encrypt(space->aead, &space->key, 0, message_in(space), slot->tag);
    memcpy(slot->wrapped, space->master, KEY_BYTES);
    workspace_free(space);
    return 0;
}

int key_slot_open(const struct key_slot *slot, struct silt_passphrase passphrase,
                  struct cipher *cipher) {
    struct workspace *space = workspace_new(slot, passphrase);
    if (!space)
        return -ENOMEM;
    memcpy(space->master, slot->wrapped, KEY_BYTES);
    bool fits = aead_decrypt(space->aead, &space->key, 0, message_in(space), slot->tag);
    if (fits && cipher)
        memcpy(cipher_master_key(cipher), space->master, KEY_BYTES);
    workspace_free(space);
    return fits ? 0 : -EKEYREJECTED;
}

void key_slot_encode(const struct key_slot *slot, struct buffer *out) {
    buffer_put_u64(out, (uint64_t)slot->seconds);
    buffer_put_u32(out, slot->cost.memory_kib);
    buffer_put_u32(out, slot->cost.passes);
    buffer_put_bytes(out, slot->salt, sizeof slot->salt);
    buffer_put_bytes(out, slot->wrapped, sizeof slot->wrapped);
    buffer_put_bytes(out, slot->tag, sizeof slot->tag);
}

void key_slot_decode(struct cursor *cursor, struct key_slot *slot) {
    slot->seconds = (int64_t)cursor_u64(cursor);
    slot->cost.memory_kib = cursor_u32(cursor);
    slot->cost.passes = cursor_u32(cursor);
    cursor_copy(cursor, slot->salt, sizeof slot->salt);
    cursor_copy(cursor, slot->wrapped, sizeof slot->wrapped);
    cursor_copy(cursor, slot->tag, sizeof slot->tag);
    cursor_require(cursor, is_within_limits(slot->cost));
}
