/* The block's encoding. */
#include "kv/store/table/block.h"

#include <errno.h>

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

void block_pack(struct slice plain, bool compresses, const struct compressor *compressor,
                const struct segment *segment, uint64_t offset, struct buffer *out) {
    size_t start = out->size;
    buffer_extend(out, block_header_bytes(segment));
    if (compresses && compressor)
        compress_append_with(out, plain, compressor);
    else
        compress_append(out, plain, compresses ? segment_env(segment)->compression : 0);
    if (out->failed)
        return;
    uint64_t size = out->size - start;
    store_u64(out->data + start + segment_seal_bytes(segment), size | (uint64_t)plain.size << 32);
    segment_seal(segment, offset, (struct structure){out->data + start, size, BLOCK_SIZES_BYTES});
}

uint64_t block_claimed_size(struct slice header) {
    return load_u32(header.data + header.size - BLOCK_SIZES_BYTES);
}

static uint32_t claimed_plain_size(struct slice header) {
    return load_u32(header.data + header.size - sizeof(uint32_t));
}

bool block_header_is_plausible(struct slice header) {
    uint64_t size = block_claimed_size(header), plain_size = claimed_plain_size(header);
    return size > header.size && size - header.size <= plain_size && plain_size <= BLOCK_MAX_BYTES;
}

bool block_unseal(struct buffer *bytes, const struct segment *segment, uint64_t offset) {
    struct slice header = {bytes->data, block_header_bytes(segment)};
    return bytes->size > header.size && block_claimed_size(header) == bytes->size &&
           block_header_is_plausible(header) &&
           segment_unseal(segment, offset,
                          (struct structure){bytes->data, bytes->size, BLOCK_SIZES_BYTES});
}

int block_unpack(struct buffer *bytes, const struct segment *segment, uint64_t offset,
                 struct slice *plain) {
    int error = -EBADMSG;
    if (block_unseal(bytes, segment, offset)) {
        struct slice header = {bytes->data, block_header_bytes(segment)};
        uint32_t plain_size = claimed_plain_size(header);
        *plain = (struct slice){bytes->data + header.size, bytes->size - header.size};
        if (plain->size == plain_size)
            return 0;
        bytes->size = plain->size;
        memmove(bytes->data, plain->data, plain->size);
        error = segment_decompress(segment, bytes, plain_size);
        *plain = buffer_slice(bytes);
    }
    if (error == -EBADMSG)
        segment_report_damage(segment, offset, "block");
    return error;
}
