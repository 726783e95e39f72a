/* The encoding of commits and roots. docs/format.md describes it. */
#include "kv/bucket/commit.h"

#include <ctype.h>
#include <errno.h>

#include "kv/base/compress.h"
#include "kv/bucket/names.h"

enum { PLAIN_VERSION = 1, ENCRYPTED_VERSION = 2, COMPRESSION_LEVEL = 1 };

/* A root's flags. */
enum { NEEDS_CHECK = 1, HAS_ENVELOPE = 2 };

static const struct slice magic = {(const uint8_t *)"siltfs-b", 8};

/* Returns its length. */
static size_t decode_text(struct cursor *cursor, char *text, size_t capacity) {
    struct slice bytes = cursor_string(cursor, capacity - 1);
    if (bytes.size)
        memcpy(text, bytes.data, bytes.size);
    text[bytes.size] = '\0';
    return bytes.size;
}

static void encode_plain(const struct commit *commit, struct buffer *out) {
    buffer_put_u64(out, commit->file_system);
    buffer_put_varint(out, commit->kind);
    buffer_put_varint(out, commit->base);
    buffer_put_u8(out, commit->signs_off);
    buffer_put_u64(out, commit->author.owner);
    buffer_put_u64(out, commit->author.nonce);
    buffer_put_string(out, slice_of_text(commit->author.host));
    buffer_put_varint(out, commit->author.process);
    buffer_put_varint(out, commit->author.since_ms);
    buffer_put_bytes(out, commit->body.data, commit->body.size);
}

int commit_encode(const struct commit *commit, struct buffer *out) {
    struct buffer plain = {0};
    encode_plain(commit, &plain);
    buffer_reset(out, CHECKSUM_BYTES);
    buffer_put_bytes(out, magic.data, magic.size);
    buffer_put_varint(out, commit->is_encrypted ? ENCRYPTED_VERSION : PLAIN_VERSION);
    buffer_put_varint(out, plain.size);
    compress_append(out, buffer_slice(&plain), COMPRESSION_LEVEL);
    int error = plain.failed || out->failed ? -ENOMEM : 0;
    if (!error && max_u64(plain.size, out->size) > COMMIT_MAX_BYTES)
        error = -EFBIG;
    if (!error)
        checksum_seal(out->data, out->size, commit->number);
    buffer_free(&plain);
    return error;
}

static bool decode_plain(struct cursor cursor, struct commit *commit) {
    struct commit_author *author = &commit->author;
    commit->file_system = cursor_u64(&cursor);
    commit->kind = (enum commit_kind)cursor_bounded(&cursor, COMMIT_FENCE);
    commit->base = cursor_bounded(&cursor, commit->number);
    commit->signs_off = cursor_u8(&cursor);
    author->owner = cursor_u64(&cursor);
    author->nonce = cursor_u64(&cursor);
    for (size_t i = decode_text(&cursor, author->host, sizeof author->host); i-- > 0;) {
        if (!isascii(author->host[i]) || iscntrl(author->host[i]))
            author->host[i] = '?';
    }
    author->process = cursor_varint(&cursor);
    author->since_ms = cursor_bounded(&cursor, INT64_MAX);
    commit->body = cursor_bytes(&cursor, cursor.left);
    return !cursor.failed && (commit->kind == COMMIT_ROOT) == (commit->base == commit->number);
}

int commit_decode(struct buffer *bytes, uint64_t number, struct commit *commit) {
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    cursor_u64(&cursor);
    if (!slice_equal(cursor_bytes(&cursor, magic.size), magic) ||
        !checksum_is_sealed(buffer_slice(bytes), number))
        return -EBADMSG;
    uint64_t version = cursor_varint(&cursor);
    if (version != PLAIN_VERSION && version != ENCRYPTED_VERSION)
        return -EPROTONOSUPPORT;
    size_t plain_size = cursor_bounded(&cursor, COMMIT_MAX_BYTES);
    if (!cursor_require(&cursor, cursor.left > 0 && cursor.left <= plain_size))
        return -EBADMSG;
    memmove(bytes->data, cursor.data, cursor.left);
    bytes->size = cursor.left;
    int error = decompress_in_place(bytes, plain_size);
    *commit = (struct commit){.number = number, .is_encrypted = version == ENCRYPTED_VERSION};
    return error || decode_plain(cursor_over(buffer_slice(bytes)), commit) ? error : -EBADMSG;
}

void bucket_root_encode(const struct bucket_root *root, struct buffer *out) {
    const struct storage_root *settings = &root->settings;
    buffer_put_bytes(out, settings->key, sizeof settings->key);
    buffer_put_varint(out, settings->hash_bits);
    buffer_put_varint(out, settings->compression);
    buffer_put_string(out, slice_of_text(settings->label));
    buffer_put_varint(out, settings->witnessed_sequence);
    buffer_put_varint(out, settings->horizon);
    buffer_put_u8(out, (settings->needs_check ? NEEDS_CHECK : 0) |
                           (settings->envelope_size ? HAS_ENVELOPE : 0));
    if (settings->envelope_size)
        buffer_put_string(out, (struct slice){settings->envelope, settings->envelope_size});
    buffer_put_varint(out, root->generation);
    buffer_put_varint(out, root->capacity_bytes);
    buffer_put_varint(out, root->next_segment_id);
    buffer_put_string(out, buffer_slice(&root->manifest));
}

int bucket_root_decode(struct cursor *cursor, struct bucket_root *root) {
    struct storage_root *settings = &root->settings;
    cursor_copy(cursor, settings->key, sizeof settings->key);
    settings->hash_bits = (uint8_t)cursor_bounded(cursor, HASH_BITS);
    settings->compression = (uint8_t)cursor_bounded(cursor, SILT_COMPRESS_MAX);
    decode_text(cursor, settings->label, sizeof settings->label);
    settings->witnessed_sequence = cursor_bounded(cursor, INT64_MAX);
    settings->horizon = cursor_varint(cursor);
    uint8_t flags = cursor_u8(cursor);
    settings->needs_check = flags & NEEDS_CHECK;
    settings->envelope_size = 0;
    if (flags & HAS_ENVELOPE)
        storage_root_take_envelope(settings, cursor);
    root->generation = cursor_bounded(cursor, INT64_MAX);
    root->capacity_bytes = cursor_bounded(cursor, STORAGE_MAX_BYTES);
    root->next_segment_id = cursor_bounded(cursor, INT64_MAX);
    struct slice manifest = cursor_string(cursor, COMMIT_MAX_BYTES);
    if (!cursor_require(cursor, settings->hash_bits > 0 && root->next_segment_id > 0))
        return -EBADMSG;
    buffer_reset(&root->manifest, 0);
    buffer_put_bytes(&root->manifest, manifest.data, manifest.size);
    return buffer_error(&root->manifest);
}
