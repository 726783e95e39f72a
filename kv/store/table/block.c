/* The block's encoding. */
#include "kv/store/table/block.h"

#include <errno.h>

#include "kv/base/compress.h"

void block_put(struct buffer *plain, uint64_t previous_group, uint64_t group,
               struct slice encoded) {
    buffer_put_varint(plain, group - previous_group);
    buffer_put_bytes(plain, encoded.data, encoded.size);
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

int block_unpack(struct buffer *bytes, const struct segment *segment, uint64_t offset) {
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    cursor_u64(&cursor);
    uint32_t size = cursor_u32(&cursor), plain_size = cursor_u32(&cursor);
    int error = -EBADMSG;
    if (size == bytes->size && block_header_is_plausible(buffer_slice(bytes)) &&
        checksum_is_sealed(buffer_slice(bytes), segment_salt(segment, offset))) {
        bytes->size = cursor.left;
        memmove(bytes->data, cursor.data, cursor.left);
        error = decompress_in_place(bytes, plain_size);
    }
    if (error == -EBADMSG)
        segment_report_damage(segment, offset, "block");
    return error;
}
