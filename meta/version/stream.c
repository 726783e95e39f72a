/* Every byte that is read here is a stranger's. */
#include "meta/version/stream.h"

#include <errno.h>

#include "kv/base/compress.h"
#include "kv/base/hash.h"
#include "meta/item/keys.h"

enum {
    MAGIC_BYTES = 8,
    PREAMBLE_BYTES = MAGIC_BYTES + 4,
    SLICE_HEADER_BYTES = CHECKSUM_BYTES + 8,
    COMPRESSION = 3,
    EDIT_UNIT_BYTES = 64
};

static const uint8_t magic[MAGIC_BYTES] = {'S', 'I', 'L', 'T', 'S', 'E', 'N', 'D'};

int stream_write_preamble(struct stream *stream) {
    uint8_t preamble[PREAMBLE_BYTES];
    memcpy(preamble, magic, MAGIC_BYTES);
    store_u32(preamble + MAGIC_BYTES, STREAM_VERSION);
    return stream->write(stream->context, (struct slice){preamble, sizeof preamble});
}

int stream_write_slice(struct stream *stream, struct slice plain) {
    struct buffer *out = &stream->bytes;
    buffer_reset(out, SLICE_HEADER_BYTES);
    compress_append(out, plain, COMPRESSION);
    if (out->failed || plain.size > SLICE_MAX_BYTES)
        return out->failed ? -ENOMEM : -EFBIG;
    store_u32(out->data + CHECKSUM_BYTES, (uint32_t)(out->size - SLICE_HEADER_BYTES));
    store_u32(out->data + CHECKSUM_BYTES + 4, (uint32_t)plain.size);
    checksum_seal(out->data, out->size, stream->checksum);
    stream->checksum = load_u64(out->data);
    return stream->write(stream->context, buffer_slice(out));
}

int stream_read_preamble(struct stream *stream) {
    uint8_t preamble[PREAMBLE_BYTES];
    int error = stream->read(stream->context, preamble, sizeof preamble);
    if (error || memcmp(preamble, magic, MAGIC_BYTES) != 0)
        return error ? error : -EMEDIUMTYPE;
    stream->offset = sizeof preamble;
    return load_u32(preamble + MAGIC_BYTES) == STREAM_VERSION ? 0 : -EPROTONOSUPPORT;
}

int stream_read_slice(struct stream *stream, struct cursor *body) {
    struct buffer *bytes = &stream->bytes;
    int error = buffer_reset(bytes, SLICE_HEADER_BYTES)
                    ? stream->read(stream->context, bytes->data, bytes->size)
                    : -ENOMEM;
    if (error)
        return error;
    uint32_t size = load_u32(bytes->data + CHECKSUM_BYTES),
             plain_size = load_u32(bytes->data + CHECKSUM_BYTES + 4);
    if (size == 0 || size > plain_size || plain_size > SLICE_MAX_BYTES)
        return -EBADMSG;
    uint8_t *stored = buffer_extend(bytes, size);
    error = stored ? stream->read(stream->context, stored, size) : -ENOMEM;
    if (error || !checksum_is_sealed(buffer_slice(bytes), stream->checksum))
        return error ? error : -EBADMSG;
    stream->checksum = load_u64(bytes->data);
    memmove(bytes->data, stored, size);
    bytes->size = size;
    error = decompress_in_place(bytes, plain_size);
    if (error)
        return error;
    stream->offset += SLICE_HEADER_BYTES + size;
    *body = cursor_over(buffer_slice(bytes));
    return cursor_u8(body);
}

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
    if (change->kind != CHANGE_DELETE)
        buffer_put_string(out, change->value);
    if (change->kind != CHANGE_DERIVE)
        return;
    struct slice name = {change->source.name, change->source.name_size};
    bool has_same_name = slice_equal(name, (struct slice){change->key.name, change->key.name_size});
    buffer_put_varint(out, change->source.group);
    buffer_put_string(out, has_same_name ? (struct slice){0} : name);
    buffer_put_varint(out, change->offset);
    buffer_put_varint(out, change->size);
    buffer_put_string(out, change->edits);
    buffer_put_u32(out, change->checksum);
}

bool change_decode(struct cursor *cursor, uint64_t *group, struct change *change) {
    if (cursor->left == 0)
        return false;
    *change = (struct change){.kind = (enum change_kind)cursor_bounded(cursor, CHANGE_DERIVE)};
    *group += cursor_bounded(cursor, INO_LIMIT - 1 - *group);
    struct slice name = cursor_string(cursor, sizeof(struct key_space));
    change->key = (struct silt_key){*group, name.data, name.size};
    if (change->kind != CHANGE_DELETE)
        change->value = cursor_string(cursor, STREAM_VALUE_MAX_BYTES);
    if (change->kind == CHANGE_DERIVE) {
        uint64_t source_group = cursor_bounded(cursor, INO_LIMIT - 1);
        struct slice source = cursor_string(cursor, META_NAME_MAX);
        source = source.size ? source : name;
        change->source = (struct silt_key){source_group, source.data, source.size};
        change->offset = cursor_bounded(cursor, INT64_MAX);
        change->size = cursor_bounded(cursor, STREAM_VALUE_MAX_BYTES - change->value.size);
        change->edits = cursor_string(cursor, SLICE_MAX_BYTES);
        change->checksum = cursor_u32(cursor);
    }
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
