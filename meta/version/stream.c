/* Every byte that is read here is a stranger's. */
#include "meta/version/stream.h"

#include <errno.h>

#include "kv/base/compress.h"
#include "kv/base/hash.h"
#include "kv/crypt/key_slot.h"
#include "meta/item/keys.h"

enum { MAGIC_BYTES = 8, SLICE_SIZES_BYTES = 8, COMPRESSION = 3, EDIT_UNIT_BYTES = 64 };

/* Features, which are added to the version. */
enum { IS_ENCRYPTED = 1 << 16, HAS_SHARES = 1 << 17 };

static const uint8_t magic[MAGIC_BYTES] = {'S', 'I', 'L', 'T', 'S', 'E', 'N', 'D'};

void stream_destroy(struct stream *stream) {
    cipher_free(stream->cipher);
    buffer_free(&stream->bytes);
}

/* ---- The preamble ---- */

/* No tag covers the slot's time, so a stream has none. */
static int put_key_slot(struct stream *stream) {
    const struct silt_reporter silent = {0};
    struct key_slot slot;
    int error = cipher_new(&silent, &stream->cipher);
    if (!error)
        error = key_slot_make(stream->cipher, stream->passphrase, (struct silt_passphrase_cost){0},
                              &silent, &slot);
    slot.seconds = 0;
    if (!error)
        key_slot_encode(&slot, &stream->bytes);
    return error;
}

int stream_write_preamble(struct stream *stream) {
    struct buffer *out = &stream->bytes;
    buffer_reset(out, 0);
    buffer_put_bytes(out, magic, MAGIC_BYTES);
    buffer_put_u32(out, STREAM_VERSION | (stream->passphrase.data ? IS_ENCRYPTED : 0U) |
                            (stream->has_shares ? HAS_SHARES : 0U));
    int error = stream->passphrase.data ? put_key_slot(stream) : 0;
    if (!error)
        error = buffer_error(out);
    return error ? error : stream->write(stream->context, buffer_slice(out));
}

static int take_key_slot(struct stream *stream) {
    uint8_t bytes[KEY_SLOT_BYTES];
    int error = stream->read(stream->context, bytes, sizeof bytes);
    if (error)
        return error;
    struct cursor cursor = cursor_over((struct slice){bytes, sizeof bytes});
    struct key_slot slot;
    key_slot_decode(&cursor, &slot);
    if (!cursor_require(&cursor, slot.seconds == 0))
        return -EBADMSG;
    stream->offset += sizeof bytes;
    error =
        stream->passphrase.data ? cipher_new(&(struct silt_reporter){0}, &stream->cipher) : -ENOKEY;
    return error ? error : key_slot_open(&slot, stream->passphrase, stream->cipher);
}

static uint32_t version_but_for_shares(const uint8_t *preamble) {
    return load_u32(preamble + MAGIC_BYTES) & ~(uint32_t)HAS_SHARES;
}

bool stream_is_encrypted(struct slice start) {
    return start.size >= STREAM_PREAMBLE_BYTES && memcmp(start.data, magic, MAGIC_BYTES) == 0 &&
           version_but_for_shares(start.data) == (STREAM_VERSION | IS_ENCRYPTED);
}

int stream_read_preamble(struct stream *stream) {
    uint8_t preamble[STREAM_PREAMBLE_BYTES];
    int error = stream->read(stream->context, preamble, sizeof preamble);
    if (error || memcmp(preamble, magic, MAGIC_BYTES) != 0)
        return error ? error : -EMEDIUMTYPE;
    stream->offset = sizeof preamble;
    if (stream_is_encrypted((struct slice){preamble, sizeof preamble}))
        return take_key_slot(stream);
    return version_but_for_shares(preamble) == STREAM_VERSION ? 0 : -EPROTONOSUPPORT;
}

/* ---- Slices ---- */

static size_t header_bytes(const struct stream *stream) {
    return (stream->cipher ? TAG_BYTES : CHECKSUM_BYTES) + SLICE_SIZES_BYTES;
}

static uint8_t *sizes_of_slice(const struct stream *stream) {
    return stream->bytes.data + header_bytes(stream) - SLICE_SIZES_BYTES;
}

static struct message message_of_slice(const struct stream *stream) {
    return (struct message){PURPOSE_SLICE,
                            {sizes_of_slice(stream), SLICE_SIZES_BYTES},
                            stream->bytes.data + header_bytes(stream),
                            stream->bytes.size - header_bytes(stream)};
}

static void seal_slice(struct stream *stream) {
    struct buffer *bytes = &stream->bytes;
    struct message_id id = {stream->slices++, 0};
    if (stream->cipher)
        cipher_encrypt(stream->cipher, id, message_of_slice(stream), bytes->data);
    else
        checksum_seal(bytes->data, bytes->size, stream->checksum);
    stream->checksum = load_u64(bytes->data);
}

static bool unseal_slice(struct stream *stream) {
    struct buffer *bytes = &stream->bytes;
    struct message_id id = {stream->slices++, 0};
    bool is_whole = stream->cipher
                        ? cipher_decrypt(stream->cipher, id, message_of_slice(stream), bytes->data)
                        : checksum_is_sealed(buffer_slice(bytes), stream->checksum);
    stream->checksum = load_u64(bytes->data);
    return is_whole;
}

int stream_write_slice(struct stream *stream, struct slice plain) {
    struct buffer *out = &stream->bytes;
    buffer_reset(out, header_bytes(stream));
    compress_append(out, plain, COMPRESSION);
    if (out->failed || plain.size > SLICE_MAX_BYTES)
        return out->failed ? -ENOMEM : -EFBIG;
    store_u32(sizes_of_slice(stream), (uint32_t)(out->size - header_bytes(stream)));
    store_u32(sizes_of_slice(stream) + 4, (uint32_t)plain.size);
    seal_slice(stream);
    return stream->write(stream->context, buffer_slice(out));
}

int stream_read_slice(struct stream *stream, struct cursor *body) {
    struct buffer *bytes = &stream->bytes;
    int error = buffer_reset(bytes, header_bytes(stream))
                    ? stream->read(stream->context, bytes->data, bytes->size)
                    : -ENOMEM;
    if (error)
        return error;
    uint32_t size = load_u32(sizes_of_slice(stream)),
             plain_size = load_u32(sizes_of_slice(stream) + 4);
    if (size == 0 || size > plain_size || plain_size > SLICE_MAX_BYTES)
        return -EBADMSG;
    uint8_t *stored = buffer_extend(bytes, size);
    error = stored ? stream->read(stream->context, stored, size) : -ENOMEM;
    if (error || !unseal_slice(stream))
        return error ? error : -EBADMSG;
    memmove(bytes->data, stored, size);
    bytes->size = size;
    error = decompress_in_place(bytes, plain_size);
    if (error)
        return error;
    stream->offset += header_bytes(stream) + size;
    *body = cursor_over(buffer_slice(bytes));
    return cursor_u8(body);
}

/* ---- What is in them ---- */

void place_put(struct buffer *out, struct silt_place place) {
    buffer_put_varint(out, place.group);
    buffer_put_varint(out, place.resume);
}

struct silt_place place_take(struct cursor *cursor) {
    uint64_t group = cursor_varint(cursor);
    return (struct silt_place){group, cursor_varint(cursor)};
}

static void put_snapshot(struct buffer *out, const struct silt_snapshot_info *info) {
    buffer_put_string(out, slice_of_text(info->name));
    buffer_put_bytes(out, info->id, sizeof info->id);
}

static void take_snapshot(struct cursor *cursor, struct silt_snapshot_info *info) {
    struct slice name = cursor_string(cursor, SILT_SNAPSHOT_NAME_MAX),
                 id = cursor_bytes(cursor, sizeof info->id);
    if (cursor_require(cursor, name.size == 0 || entry_name_check(name) == 0)) {
        memcpy(info->name, name.data, name.size);
        memcpy(info->id, id.data, id.size);
    }
}

void stream_header_encode(const struct stream_header *header, struct buffer *out) {
    put_snapshot(out, &header->snapshot);
    buffer_put_signed(out, header->snapshot.seconds);
    put_snapshot(out, &header->base);
    buffer_put_u64(out, header->order);
    place_put(out, header->from);
}

bool stream_header_decode(struct cursor *cursor, struct stream_header *header) {
    *header = (struct stream_header){0};
    take_snapshot(cursor, &header->snapshot);
    header->snapshot.seconds = cursor_signed(cursor);
    take_snapshot(cursor, &header->base);
    header->order = cursor_u64(cursor);
    header->from = place_take(cursor);
    return cursor_require(cursor, header->snapshot.name[0]);
}

void change_encode(const struct change *change, uint64_t *group, struct buffer *out) {
    buffer_put_u8(out, (uint8_t)change->kind);
    buffer_put_varint(out, change->key.group - *group);
    buffer_put_string(out, (struct slice){change->key.name, change->key.name_size});
    *group = change->key.group;
    if (change->kind == CHANGE_PUT || change->kind == CHANGE_DERIVE)
        buffer_put_string(out, change->value);
    if (change->kind == CHANGE_DELETE || change->kind == CHANGE_PUT)
        return;
    struct slice name = {change->source.name, change->source.name_size};
    bool has_same_name = slice_equal(name, (struct slice){change->key.name, change->key.name_size});
    buffer_put_varint(out, change->source.group);
    buffer_put_string(out, has_same_name ? (struct slice){0} : name);
    if (change->kind == CHANGE_DERIVE) {
        buffer_put_varint(out, change->offset);
        buffer_put_varint(out, change->size);
        buffer_put_string(out, change->edits);
    }
    buffer_put_u32(out, change->checksum);
}

static void take_source(struct cursor *cursor, struct change *change) {
    bool is_derived = change->kind == CHANGE_DERIVE;
    uint64_t group = cursor_bounded(cursor, INO_LIMIT - 1);
    struct slice name =
        cursor_string(cursor, is_derived ? META_NAME_MAX : sizeof(struct key_space));
    name = name.size ? name : (struct slice){change->key.name, change->key.name_size};
    change->source = (struct silt_key){group, name.data, name.size};
    if (is_derived) {
        change->offset = cursor_bounded(cursor, INT64_MAX);
        change->size = cursor_bounded(cursor, STREAM_VALUE_MAX_BYTES - change->value.size);
        change->edits = cursor_string(cursor, SLICE_MAX_BYTES);
    }
    change->checksum = cursor_u32(cursor);
}

bool change_decode(struct cursor *cursor, uint64_t *group, struct change *change) {
    if (cursor->left == 0)
        return false;
    *change = (struct change){.kind = (enum change_kind)cursor_bounded(cursor, CHANGE_SHARE_SENT)};
    *group += cursor_bounded(cursor, INO_LIMIT - 1 - *group);
    struct slice name = cursor_string(cursor, sizeof(struct key_space));
    change->key = (struct silt_key){*group, name.data, name.size};
    if (change->kind == CHANGE_PUT || change->kind == CHANGE_DERIVE)
        change->value = cursor_string(cursor, STREAM_VALUE_MAX_BYTES);
    if (change->kind != CHANGE_DELETE && change->kind != CHANGE_PUT)
        take_source(cursor, change);
    return cursor_require(cursor, !cursor->failed && key_parse(change->key).kind != ITEM_UNKNOWN);
}

/* Where the stretch of equal, or of unequal, units that starts here ends. */
static size_t end_of_stretch(struct slice old, struct slice new, size_t start, bool equal) {
    for (size_t size; start < new.size; start += size) {
        size = min_u64(EDIT_UNIT_BYTES, new.size - start);
        if ((start + size <= old.size && memcmp(old.data + start, new.data + start, size) == 0) !=
            equal)
            break;
    }
    return start;
}

size_t edits_encode(struct slice old, struct slice new, struct buffer *out) {
    size_t kept = 0;
    for (size_t done = 0; done < new.size;) {
        size_t start = end_of_stretch(old, new, done, true),
               end = end_of_stretch(old, new, start, false);
        if (end > start) {
            buffer_put_varint(out, start - done);
            buffer_put_string(out, (struct slice){new.data + start, end - start});
        }
        kept += start - done;
        done = end;
    }
    return kept;
}

bool edits_apply(struct slice edits, uint8_t *bytes, size_t size) {
    struct cursor cursor = cursor_over(edits);
    for (size_t done = 0; cursor.left > 0;) {
        done += cursor_bounded(&cursor, size - done);
        struct slice fresh = cursor_string(&cursor, size - done);
        if (fresh.size)
            memcpy(bytes + done, fresh.data, fresh.size);
        done += fresh.size;
    }
    return !cursor.failed;
}
