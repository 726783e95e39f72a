/* The block's encoding. */
#include "kv/store/table/block.h"

#include <errno.h>

#include "kv/base/compress.h"

/* A block may hold hundreds of small records. Hashing one in this many tells a search when it has
 * passed its key, and costs next to nothing. */
enum { PROBE_RECORDS = 16 };

void block_put(struct buffer *plain, uint64_t previous_group, uint64_t group,
               struct slice encoded) {
    buffer_put_varint(plain, group - previous_group);
    buffer_put_bytes(plain, encoded.data, encoded.size);
}

/* It works on copies of the key and the record, which can stay in registers. */
int block_find(struct slice plain, const struct hasher *hasher, const struct visibility *visibility,
               const struct key *key, struct record *record) {
    const struct key sought = *key;
    struct block_reader reader = block_reader_over(plain);
    struct record next = {0};
    for (uint32_t seen = 0; block_next(&reader, &next) && reader.group <= sought.position.group;) {
        if (reader.group < sought.position.group)
            continue;
        if (++seen % PROBE_RECORDS == 0 &&
            hasher_hash(hasher, next.key.name) > sought.position.hash)
            break;
        if (slice_equal(next.key.name, sought.name) &&
            is_visible(visibility, reader.group, next.sequence)) {
            *record = (struct record){sought, next.sequence, next.kind, next.value, 0};
            return 0;
        }
    }
    return reader.cursor.failed ? -EBADMSG : -ENOENT;
}

void block_pack(struct slice plain, bool compresses, const struct segment *segment, uint64_t offset,
                struct buffer *out) {
    size_t start = out->size;
    buffer_extend(out, BLOCK_HEADER_BYTES);
    compress_append(out, plain, compresses ? segment_env(segment)->compression : 0);
    if (out->failed)
        return;
    uint64_t size = out->size - start;
    store_u64(out->data + start + CHECKSUM_BYTES, size | (uint64_t)plain.size << 32);
    checksum_seal(out->data + start, size, segment_salt(segment, offset));
}

uint64_t block_claimed_size(struct slice header) {
    struct cursor cursor = cursor_over(header);
    cursor_u64(&cursor);
    return cursor_u32(&cursor);
}

bool block_header_is_plausible(struct slice header) {
    struct cursor cursor = cursor_over(header);
    cursor_u64(&cursor);
    uint32_t size = cursor_u32(&cursor), plain_size = cursor_u32(&cursor);
    return size > BLOCK_HEADER_BYTES && size - BLOCK_HEADER_BYTES <= plain_size &&
           plain_size <= BLOCK_MAX_BYTES;
}

int block_unpack(struct buffer *bytes, const struct segment *segment, uint64_t offset,
                 struct slice *plain) {
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    cursor_u64(&cursor);
    uint32_t size = cursor_u32(&cursor), plain_size = cursor_u32(&cursor);
    int error = -EBADMSG;
    if (size == bytes->size && block_header_is_plausible(buffer_slice(bytes)) &&
        checksum_is_sealed(buffer_slice(bytes), segment_salt(segment, offset))) {
        *plain = (struct slice){cursor.data, cursor.left};
        if (plain->size == plain_size)
            return 0;
        bytes->size = cursor.left;
        memmove(bytes->data, cursor.data, cursor.left);
        error = decompress_in_place(bytes, plain_size);
        *plain = buffer_slice(bytes);
    }
    if (error == -EBADMSG)
        segment_report_damage(segment, offset, "block");
    return error;
}
