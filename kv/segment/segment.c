/* The checks that every segment gets, whatever storage it lies in. */
#include "kv/segment/segment.h"

#include <inttypes.h>
#include <stdlib.h>

#include "kv/base/report.h"
#include "kv/segment/dictionary.h"

struct segment {
    const struct segment_env *env;
    struct storage_segment *stored;
    struct message_id first_id; /* if it is encrypted: that of a structure at offset 0 */
    _Atomic uint32_t references;
    struct dictionary *_Atomic dictionary;
    atomic_bool is_shared;
    bool unreadable;
};

struct segment_env segment_env_of(struct storage *storage, const struct storage_root *root,
                                  struct cipher *cipher, struct table_memory *table_memory) {
    struct segment_env env = {.storage = storage,
                              .cipher = cipher,
                              .salt = storage_root_salt(root),
                              .compression = root->compression,
                              .table_memory = table_memory};
    hasher_init(&env.hasher, root->key, root->hash_bits);
    return env;
}

static const struct storage_ops *ops_of(const struct segment *segment) {
    return segment->env->storage->ops;
}

/* Takes over `stored`, which may be null. */
static struct segment *wrap(const struct segment_env *env, struct storage_segment *stored,
                            struct message_id first_id) {
    struct segment *segment = stored ? malloc(sizeof *segment) : NULL;
    if (segment)
        *segment =
            (struct segment){.env = env, .stored = stored, .first_id = first_id, .references = 1};
    else if (stored)
        env->storage->ops->release(stored);
    return segment;
}

struct segment *segment_new(const struct segment_env *env) {
    return wrap(env, env->storage->ops->create(env->storage),
                env->cipher ? cipher_new_series(env->cipher) : (struct message_id){0});
}

struct segment *segment_retain(struct segment *segment) {
    segment->references++;
    return segment;
}

void segment_release(struct segment *segment) {
    if (!segment || --segment->references > 0)
        return;
    ops_of(segment)->release(segment->stored);
    dictionary_release(segment->dictionary);
    free(segment);
}

uint64_t segment_id(const struct segment *segment) {
    return segment->stored->id;
}

uint64_t segment_size(const struct segment *segment) {
    return segment->stored->size;
}

const struct segment_env *segment_env(const struct segment *segment) {
    return segment->env;
}

uint64_t segment_identity(const struct segment *segment) {
    return segment->env->cipher ? segment->first_id.series : segment_id(segment);
}

const struct storage_segment *segment_stored(const struct segment *segment) {
    return segment->stored;
}

int segment_append(struct segment *segment, struct slice bytes) {
    return ops_of(segment)->append(segment->stored, bytes);
}

int segment_finish(struct segment *segment, uint64_t size) {
    assert(size <= segment_size(segment));
    return ops_of(segment)->finish(segment->stored, size);
}

int segment_make_log(struct segment *segment, uint64_t size, uint64_t reserve_bytes) {
    assert(segment_size(segment) == 0);
    return ops_of(segment)->make_log(segment->stored, size, reserve_bytes);
}

int segment_write_log(struct segment *log, uint64_t offset, struct slice bytes, bool is_streaming) {
    assert(offset + bytes.size <= segment_size(log));
    return bytes.size ? ops_of(log)->write_log(log->stored, offset, bytes, is_streaming) : 0;
}

static int check_range(const struct segment *segment, uint64_t offset, uint64_t size) {
    uint64_t limit = segment_size(segment);
    if (offset <= limit && size <= limit - offset)
        return 0;
    struct storage *storage = segment->env->storage;
    storage->needs_check = true;
    return report(&storage->reporter, -EBADMSG,
                  "a damaged reference points past the end of segment %" PRIu64,
                  segment_id(segment));
}

int segment_read(const struct segment *segment, uint64_t offset, void *data, size_t size) {
    int error = check_range(segment, offset, size);
    return error ? error : ops_of(segment)->read(segment->stored, offset, data, size);
}

int segment_load(const struct segment *segment, uint64_t offset, uint64_t size,
                 struct buffer *out) {
    int error = check_range(segment, offset, size);
    if (error)
        return error;
    if (!buffer_reset(out, size))
        return -ENOMEM;
    return ops_of(segment)->read(segment->stored, offset, out->data, size);
}

void segment_advise(const struct segment *segment, uint64_t offset, uint64_t size,
                    enum storage_advice advice) {
    uint64_t limit = segment_size(segment);
    if (offset < limit)
        ops_of(segment)->advise(segment->stored, offset, min_u64(size, limit - offset), advice);
}

/* ---- Seals ---- */

enum { RENEWABLE_HEADER_MAX_BYTES = 8 };

struct placed_header {
    uint8_t bytes[MESSAGE_ID_BYTES + RENEWABLE_HEADER_MAX_BYTES];
};

static uint64_t salt_at(const struct segment *segment, uint64_t offset) {
    return storage_salt_at(segment->env->salt, segment_id(segment), offset);
}

static struct message message_in(struct structure structure, size_t seal_bytes) {
    size_t clear_bytes = seal_bytes + structure.header_bytes;
    return (struct message){PURPOSE_SEGMENT,
                            {structure.data + seal_bytes, structure.header_bytes},
                            structure.data + clear_bytes,
                            structure.size - clear_bytes};
}

size_t segment_seal_bytes(const struct segment *segment) {
    return segment->env->cipher ? TAG_BYTES : CHECKSUM_BYTES;
}

void segment_seal(const struct segment *segment, uint64_t offset, struct structure structure) {
    if (segment->env->cipher)
        cipher_encrypt(segment->env->cipher, message_id_plus(segment->first_id, offset),
                       message_in(structure, TAG_BYTES), structure.data);
    else
        checksum_seal(structure.data, structure.size, salt_at(segment, offset));
}

bool segment_unseal(const struct segment *segment, uint64_t offset, struct structure structure) {
    if (structure.size < segment_seal_bytes(segment) + structure.header_bytes)
        return false;
    return segment->env->cipher
               ? cipher_decrypt(segment->env->cipher, message_id_plus(segment->first_id, offset),
                                message_in(structure, TAG_BYTES), structure.data)
               : checksum_is_sealed((struct slice){structure.data, structure.size},
                                    salt_at(segment, offset));
}

/* The id of its place goes before the header, since it does not go into the key. */
static struct message renewable_message_in(const struct segment *segment, uint64_t offset,
                                           struct structure structure,
                                           struct placed_header *space) {
    assert(structure.header_bytes <= RENEWABLE_HEADER_MAX_BYTES);
    struct message message = message_in(structure, VOUCHER_BYTES);
    struct buffer header = {.data = space->bytes, .capacity = sizeof space->bytes};
    message_id_encode(message_id_plus(segment->first_id, offset), &header);
    buffer_put_bytes(&header, message.header.data, message.header.size);
    return (struct message){PURPOSE_WITNESS, buffer_slice(&header), message.body, message.size};
}

size_t segment_renewable_seal_bytes(const struct segment *segment) {
    return segment->env->cipher ? VOUCHER_BYTES : CHECKSUM_BYTES;
}

void segment_seal_renewably(const struct segment *segment, uint64_t offset,
                            struct structure structure) {
    struct placed_header header;
    if (segment->env->cipher)
        cipher_encrypt_alone(segment->env->cipher,
                             renewable_message_in(segment, offset, structure, &header),
                             structure.data);
    else
        segment_seal(segment, offset, structure);
}

bool segment_unseal_renewable(const struct segment *segment, uint64_t offset,
                              struct structure structure) {
    if (!segment->env->cipher)
        return segment_unseal(segment, offset, structure);
    struct placed_header header;
    return structure.size >= VOUCHER_BYTES + structure.header_bytes &&
           cipher_decrypt_alone(segment->env->cipher,
                                renewable_message_in(segment, offset, structure, &header),
                                structure.data);
}

/* ---- Packing and sharing ---- */

struct dictionary *segment_dictionary(const struct segment *segment) {
    return segment->dictionary;
}

void segment_set_dictionary(struct segment *segment, struct dictionary *dictionary) {
    assert(!segment->dictionary);
    segment->dictionary = dictionary_retain(dictionary);
}

int segment_decompress(const struct segment *segment, struct buffer *bytes, size_t plain_size) {
    const struct decompressor *decompressor = NULL;
    struct dictionary *dictionary = bytes->size == plain_size ? NULL : segment->dictionary;
    int error = dictionary ? dictionary_decompressor(dictionary, &decompressor) : 0;
    return error ? error : decompress_in_place_with(bytes, plain_size, decompressor);
}

bool segment_is_shared(const struct segment *segment) {
    return segment->is_shared;
}

void segment_set_shared(struct segment *segment, bool is_shared) {
    segment->is_shared = is_shared;
}

/* ---- Damage ---- */

void segment_report_damage(const struct segment *segment, uint64_t offset, const char *what) {
    segment->env->storage->needs_check = true;
    ops_of(segment)->report_damage(segment->stored, offset, what);
}

bool segment_is_unreadable(const struct segment *segment) {
    return segment->unreadable;
}

void segment_mark_unreadable(struct segment *segment) {
    segment->unreadable = true;
}

/* ---- In the manifest ---- */

void segment_encode(const struct segment *segment, struct buffer *out) {
    if (segment->env->cipher)
        message_id_encode(segment->first_id, out);
    ops_of(segment)->encode(segment->stored, out);
}

struct segment *segment_decode(const struct segment_env *env, struct cursor *cursor, bool is_log) {
    struct message_id first_id = env->cipher ? message_id_decode(cursor) : (struct message_id){0};
    return wrap(env, env->storage->ops->open(env->storage, cursor, is_log), first_id);
}
