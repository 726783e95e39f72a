/* A trie is written in pre-order: the size of a node's left subtrie, then the left subtrie, then
 * the right. A subtrie of one key takes no bits. The top levels are replaced by virtual buckets:
 * two packed arrays give each bucket's first rank and first bit. */
#include "kv/index/ect.h"

#include <assert.h>

#include "kv/index/ect_code.h"

enum { SHIFT_MAX = 63 };

struct trie_reader {
    const struct ect_code *code;
    struct slice bits;
    uint64_t position;
};

/* The hashes agree in all but their low `height` bits. */
static void write_subtrie(struct bit_writer *writer, const uint64_t *hashes, uint32_t count,
                          uint32_t height) {
    while (count > 1) {
        assert(height > 0);
        height--;
        uint32_t left = 0;
        while (left < count && !(hashes[left] >> height & 1))
            left++;
        left = left == count ? 0 : left;
        ect_code_write(ect_code_get(), writer, count, left);
        write_subtrie(writer, hashes, left, height);
        hashes += left;
        count -= left;
    }
}

/* A bucket is the hashes that agree above this many bits. It never divides a block. */
static uint32_t choose_shift(uint64_t first, uint64_t last, uint32_t count,
                             struct ect_shape shape) {
    uint64_t buckets_max = max_u64(count / shape.bucket_keys, 1);
    uint32_t shift = shape.block_bits;
    while ((last >> shift) - (first >> shift) >= buckets_max)
        shift++;
    return shift;
}

void ect_build(struct buffer *out, const uint64_t *hashes, uint32_t count, struct ect_shape shape) {
    assert(count > 0 && hashes[count - 1] >> SHIFT_MAX == 0 && shape.block_bits <= SHIFT_MAX);
    uint32_t shift = choose_shift(hashes[0], hashes[count - 1], count, shape);
    uint64_t first_bucket = hashes[0] >> shift;
    uint64_t bucket_count = (hashes[count - 1] >> shift) - first_bucket + 1;

    struct buffer ranks = {0}, positions = {0};
    struct bit_writer writer = {0};
    uint32_t rank = 0;
    for (uint64_t bucket = 0; bucket < bucket_count; bucket++) {
        numbers_add(&ranks, rank);
        numbers_add(&positions, writer.size_bits);
        uint32_t start = rank;
        while (rank < count && hashes[rank] >> shift == first_bucket + bucket)
            rank++;
        write_subtrie(&writer, hashes + start, rank - start, shift);
    }

    buffer_put_varint(out, shift);
    buffer_put_varint(out, first_bucket);
    buffer_put_varint(out, bucket_count);
    packed_encode(out, &ranks);
    packed_encode(out, &positions);
    buffer_put_bytes(out, writer.bytes.data, writer.bytes.size);
    out->failed |= writer.bytes.failed;
    buffer_free(&ranks);
    buffer_free(&positions);
    buffer_free(&writer.bytes);
}

static void skip_subtrie(struct trie_reader *reader, uint32_t count, uint32_t height) {
    while (count > 1 && height-- > 0) {
        uint32_t left = ect_code_read(reader->code, reader->bits, &reader->position, count);
        if (left > 1)
            skip_subtrie(reader, left, height);
        count -= left;
    }
}

static uint32_t descend(struct trie_reader *reader, uint32_t count, uint32_t height,
                        uint64_t hash) {
    uint32_t rank = 0;
    while (count > 1 && height-- > 0) {
        uint32_t left = ect_code_read(reader->code, reader->bits, &reader->position, count);
        if (left > 0 && !(hash >> height & 1)) {
            count = left;
        } else {
            skip_subtrie(reader, left, height);
            rank += left;
            count -= left;
        }
    }
    return rank;
}

struct ect_bucket ect_find_bucket(struct slice trie, uint32_t count, uint64_t hash) {
    struct cursor cursor = cursor_over(trie);
    uint32_t shift = (uint32_t)cursor_bounded(&cursor, SHIFT_MAX);
    uint64_t first_bucket = cursor_varint(&cursor);
    uint32_t bucket_count = (uint32_t)cursor_bounded(&cursor, count);
    struct packed_array ranks = packed_decode(&cursor, bucket_count);
    struct packed_array positions = packed_decode(&cursor, bucket_count);
    if (cursor.failed || hash >> shift < first_bucket)
        return (struct ect_bucket){.count = 1};
    uint64_t bucket = (hash >> shift) - first_bucket;
    if (bucket >= bucket_count)
        return (struct ect_bucket){.first_rank = count - 1, .count = 1};

    uint64_t start = min_u64(packed_get(&ranks, bucket), count - 1);
    uint64_t end = bucket + 1 < bucket_count ? packed_get(&ranks, bucket + 1) : count;
    if (end <= start || end > count)
        end = start + 1;
    return (struct ect_bucket){(uint32_t)start, (uint32_t)(end - start), shift,
                               cursor_bytes(&cursor, cursor.left), packed_get(&positions, bucket)};
}

uint32_t ect_rank_in(const struct ect_bucket *bucket, uint64_t hash) {
    struct trie_reader reader = {ect_code_get(), bucket->bits, bucket->position};
    return bucket->first_rank + descend(&reader, bucket->count, bucket->height, hash);
}

uint32_t ect_rank(struct slice trie, uint32_t count, uint64_t hash) {
    struct ect_bucket bucket = ect_find_bucket(trie, count, hash);
    return ect_rank_in(&bucket, hash);
}
