/* The catalog's encoding: a list of packs, and then segments with their pieces. */
#include <errno.h>

#include "kv/bucket/catalog.h"

static void encode_pack(struct pack *pack, uint64_t number, struct buffer *out) {
    pack->number = number;
    buffer_put_varint(out, pack->ref.id.epoch);
    buffer_put_u64(out, pack->ref.id.nonce);
    buffer_put_varint(out, pack->ref.id.serial);
    buffer_put_varint(out, pack->ref.size);
    buffer_put_varint(out, pack->dead_since_ms);
}

/* Each list ends with a zero, where an epoch, an id or a size would be. */
static void end_list(struct buffer *out) {
    buffer_put_varint(out, 0);
}

static void encode_segment(const struct bucket_segment *segment, uint64_t offset, uint64_t end,
                           struct buffer *out) {
    buffer_put_varint(out, segment->segment.id);
    buffer_put_varint(out, segment->segment.size);
    buffer_put_u8(out, segment->was_log);
    for (struct piece piece; offset < end; offset = piece_end(piece)) {
        piece = pieces_find(&segment->pieces, offset, end - offset);
        if (piece.place != IN_PACK && piece.place != IN_COMMIT)
            continue;
        buffer_put_varint(out, piece.size);
        buffer_put_varint(out, piece.offset);
        buffer_put_varint(out, piece.pack ? piece.pack->number : 0);
        if (piece.pack)
            buffer_put_varint(out, piece.source);
        else
            buffer_put_bytes(out, segment->literals.data + piece.source, piece.size);
    }
    end_list(out);
}

void catalog_encode(struct catalog *catalog, enum holder holder, struct buffer *out) {
    for (size_t i = 0; i < catalog_pack_count(catalog); i++)
        encode_pack(catalog_pack(catalog, i), i + 1, out);
    end_list(out);
    for (size_t i = 0; i < catalog_segment_count(catalog); i++) {
        if (catalog_segment(catalog, i)->holders & holder)
            encode_segment(catalog_segment(catalog, i), 0, STORAGE_MAX_BYTES, out);
    }
    end_list(out);
}

void catalog_encode_news(const struct parcel *parcels, size_t count, struct buffer *out) {
    uint64_t packs = 0;
    for (size_t i = 0; i < count; i++) {
        struct pack *pack = parcels[i].piece.pack;
        if (pack && (i == 0 || pack != parcels[i - 1].piece.pack))
            encode_pack(pack, ++packs, out);
    }
    end_list(out);
    for (size_t i = 0; i < count; i++)
        encode_segment(parcels[i].segment, parcels[i].piece.offset, piece_end(parcels[i].piece),
                       out);
    end_list(out);
}

struct decoder {
    struct catalog *catalog;
    struct cursor *cursor;
    bool replaces;
    struct buffer packs; /* pointers, by their numbers */
};

static int decode_pack(struct decoder *decoder, uint64_t epoch) {
    struct cursor *cursor = decoder->cursor;
    struct pack_ref ref = {.id = {.epoch = epoch, .nonce = cursor_u64(cursor)}};
    ref.id.serial = cursor_varint(cursor);
    ref.size = cursor_bounded(cursor, PACK_MAX_BYTES);
    uint64_t dead_since_ms = cursor_bounded(cursor, INT64_MAX);
    bool is_known = catalog_find_pack(decoder->catalog, ref.id) != NULL;
    struct pack *pack = catalog_add_pack(decoder->catalog, ref);
    buffer_put_bytes(&decoder->packs, &pack, sizeof(struct pack *));
    if (!pack || decoder->packs.failed)
        return -ENOMEM;
    if (!is_known)
        pack->dead_since_ms = dead_since_ms;
    return cursor_require(cursor, pack->ref.size == ref.size) ? 0 : -EBADMSG;
}

static int decode_piece(struct decoder *decoder, struct bucket_segment *segment, uint64_t size) {
    struct cursor *cursor = decoder->cursor;
    uint64_t offset = cursor_bounded(cursor, STORAGE_MAX_BYTES - size);
    uint64_t number = cursor_bounded(cursor, decoder->packs.size / sizeof(struct pack *));
    if (number == 0)
        return bucket_segment_put_literal(segment, offset, cursor_bytes(cursor, size),
                                          decoder->replaces);
    struct pack *pack = ((struct pack **)(void *)decoder->packs.data)[number - 1];
    struct piece piece = {offset, size, IN_PACK, pack, cursor_bounded(cursor, pack->ref.size)};
    if (!cursor_require(cursor, size <= pack->ref.size - piece.source))
        return -EBADMSG;
    return (decoder->replaces ? pieces_put : pieces_fill)(&segment->pieces, piece);
}

static int decode_segment(struct decoder *decoder, uint64_t id) {
    struct bucket_segment *segment = catalog_add_segment(decoder->catalog, id);
    if (!segment)
        return -ENOMEM;
    segment->holders |= HELD_BY_ROOT;
    segment->is_finished = true;
    segment->segment.size = cursor_bounded(decoder->cursor, STORAGE_MAX_BYTES);
    segment->was_log = cursor_u8(decoder->cursor);
    int error = 0;
    for (uint64_t size; !error && (size = cursor_bounded(decoder->cursor, STORAGE_MAX_BYTES));)
        error = decode_piece(decoder, segment, size);
    return error;
}

int catalog_decode(struct catalog *catalog, struct cursor *cursor, bool replaces) {
    struct decoder decoder = {catalog, cursor, replaces, {0}};
    int error = 0;
    for (uint64_t epoch; !error && (epoch = cursor_varint(cursor));)
        error = decode_pack(&decoder, epoch);
    for (uint64_t id; !error && (id = cursor_varint(cursor));)
        error = decode_segment(&decoder, id);
    buffer_free(&decoder.packs);
    return error || !cursor->failed ? error : -EBADMSG;
}
