/* Building and searching a table's index. */
#include "kv/store/table/table_index.h"

#include "kv/index/ect.h"

/* The trie is a small part of the index, so small buckets cost little and are quick to decode. */
enum { BLOCKS_PER_BUCKET = 16, BLOCKS_MAX = 1 << 28 };

bool table_index_decode(struct slice bytes, struct table_index *index) {
    struct cursor cursor = cursor_over(bytes);
    index->fences = NULL;
    index->block_count = (uint32_t)cursor_bounded(&cursor, min_u64(bytes.size * 8, BLOCKS_MAX));
    index->run_count = (uint32_t)cursor_bounded(&cursor, index->block_count);
    index->first_group = cursor_varint(&cursor);
    index->block_offsets = packed_decode(&cursor, index->block_count + 1);
    index->run_groups = packed_decode(&cursor, index->run_count);
    index->run_blocks = packed_decode(&cursor, index->run_count);
    index->run_tries = packed_decode(&cursor, index->run_count);
    index->tries = cursor_bytes(&cursor, cursor.left);
    return cursor_require(&cursor, index->run_count > 0);
}

static uint32_t first_block_of(const struct table_index *index, uint32_t run) {
    if (run == index->run_count)
        return index->block_count;
    return (uint32_t)min_u64(packed_get(&index->run_blocks, run) + run, index->block_count);
}

static uint32_t find_fence(const struct table_index *index, struct position position) {
    uint32_t low = 0;
    for (uint32_t high = index->block_count; high - low > 1;) {
        uint32_t middle = (low + high) / 2;
        if (position_compare(index->fences[middle].first, position) <= 0)
            low = middle;
        else
            high = middle;
    }
    return low;
}

static struct block_span find_by_fences(const struct table_index *index, struct position position) {
    uint32_t first = find_fence(index, (struct position){position.group, 0});
    uint32_t last = find_fence(index, (struct position){position.group, UINT64_MAX});
    return (struct block_span){first, last - first + 1, find_fence(index, position)};
}

struct block_span table_index_find(const struct table_index *index, struct position position) {
    if (index->fences)
        return find_by_fences(index, position);
    if (position.group < index->first_group)
        return (struct block_span){0};
    uint64_t group = position.group - index->first_group;
    uint32_t run = 0;
    for (uint32_t high = index->run_count; high - run > 1;) {
        uint32_t middle = (run + high) / 2;
        if (packed_get(&index->run_groups, middle) <= group)
            run = middle;
        else
            high = middle;
    }

    uint32_t first = first_block_of(index, run), end = first_block_of(index, run + 1);
    if (end == first + 1)
        return (struct block_span){first, 1, first};
    if (end <= first || packed_get(&index->run_groups, run) != group)
        return (struct block_span){0};
    struct cursor tries = cursor_over(index->tries);
    cursor_bytes(&tries, packed_get(&index->run_tries, run));
    struct ect_bucket bucket =
        ect_find_bucket(cursor_bytes(&tries, tries.left), end - first, position.hash);
    packed_prefetch(&index->block_offsets, first + bucket.first_rank);
    packed_prefetch(&index->block_offsets, first + bucket.first_rank + bucket.count);
    return (struct block_span){first, end - first, first + ect_rank_in(&bucket, position.hash)};
}

struct byte_range table_index_block(const struct table_index *index, uint32_t block) {
    const struct fence *fence = index->fences ? &index->fences[block] : NULL;
    if (fence)
        return (struct byte_range){fence->offset, fence[1].offset - fence->offset};
    uint64_t start = packed_get(&index->block_offsets, block);
    uint64_t end = packed_get(&index->block_offsets, (uint64_t)block + 1);
    return (struct byte_range){start, end - min_u64(start, end)};
}

static void close_run(struct table_index_builder *builder) {
    uint32_t count = (uint32_t)numbers_count(&builder->hashes);
    if (count > 0)
        numbers_add(&builder->run_tries, count > 1 ? builder->tries.size : 0);
    if (count > 1)
        ect_build(&builder->tries, numbers_of(&builder->hashes), count,
                  (struct ect_shape){BLOCKS_PER_BUCKET, bits_width(builder->varying_bits)});
    builder->hashes.size = 0;
    builder->varying_bits = 0;
}

bool table_index_builder_add(struct table_index_builder *builder, struct position first,
                             struct position last, uint64_t stored_bytes) {
    size_t block = numbers_count(&builder->block_offsets);
    size_t in_run = numbers_count(&builder->hashes);
    if (block == 0)
        builder->first_group = first.group;
    if (block == 0 || first.group > builder->last_group) {
        close_run(builder);
        numbers_add(&builder->run_blocks, block - numbers_count(&builder->run_groups));
        numbers_add(&builder->run_groups, first.group - builder->first_group);
    } else if (first.group < builder->last_group ||
               (in_run && first.hash <= numbers_of(&builder->hashes)[in_run - 1])) {
        return false;
    }
    numbers_add(&builder->hashes, first.hash);
    builder->varying_bits |= first.hash ^ last.hash;
    builder->last_group = last.group;
    numbers_add(&builder->block_offsets, builder->end);
    builder->end += stored_bytes;
    return true;
}

void table_index_builder_finish(struct table_index_builder *builder, struct buffer *out) {
    close_run(builder);
    buffer_put_varint(out, numbers_count(&builder->block_offsets));
    buffer_put_varint(out, numbers_count(&builder->run_groups));
    buffer_put_varint(out, builder->first_group);
    numbers_add(&builder->block_offsets, builder->end);
    packed_encode(out, &builder->block_offsets);
    packed_encode(out, &builder->run_groups);
    packed_encode(out, &builder->run_blocks);
    packed_encode(out, &builder->run_tries);
    buffer_put_bytes(out, builder->tries.data, builder->tries.size);
    out->failed |= builder->tries.failed || builder->hashes.failed;
}

void table_index_builder_destroy(struct table_index_builder *builder) {
    buffer_free(&builder->block_offsets);
    buffer_free(&builder->run_groups);
    buffer_free(&builder->run_blocks);
    buffer_free(&builder->run_tries);
    buffer_free(&builder->tries);
    buffer_free(&builder->hashes);
}
