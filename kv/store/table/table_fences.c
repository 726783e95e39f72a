/* Finding the blocks that survive in a table with no index. Past a damaged one, the next is
 * wherever a seal holds again. */
#include "kv/store/table/block.h"
#include "kv/store/table/table_private.h"

/* A search gives up after checking this many times the table's size. */
enum { SEARCH_EFFORT = 64 };

struct search {
    struct segment_reader blocks;
    uint64_t budget_bytes;
    struct buffer bytes;
};

/* Returns 1, 0 or an error. */
static int is_block_at(struct search *search, uint64_t offset) {
    const struct segment *segment = search->blocks.segment;
    struct slice header;
    int error = segment_reader_read(&search->blocks, offset, block_header_bytes(segment), &header);
    if (error)
        return error;
    uint64_t size = block_claimed_size(header);
    if (!block_header_is_plausible(header) || size > search->blocks.end - offset)
        return 0;
    search->budget_bytes -= min_u64(size, search->budget_bytes);
    error = segment_reader_copy(&search->blocks, offset, size, &search->bytes);
    if (error)
        return error == -EIO ? 0 : error;
    return block_unseal(&search->bytes, segment, offset);
}

static int skip_damage(struct search *search, uint64_t *offset) {
    size_t header_bytes = block_header_bytes(search->blocks.segment);
    while (++*offset + header_bytes < search->blocks.end && search->budget_bytes > 0) {
        int result = is_block_at(search, *offset);
        if (result == 1 || is_unrelated_to_bytes(result))
            return result < 0 ? result : 0;
        if (result < 0)
            *offset = round_up(*offset + 1, STORAGE_GRAIN_BYTES) - 1;
    }
    *offset = search->blocks.end;
    return 0;
}

static bool find_bounds(const struct hasher *hasher, struct slice plain, struct position *first,
                        struct position *last) {
    struct block_reader reader = block_reader_over(plain);
    struct record record;
    for (bool is_first = true; block_next(&reader, &record); is_first = false) {
        *last = (struct position){reader.group, hasher_hash(hasher, record.key.name)};
        *first = is_first ? *last : *first;
    }
    return !reader.cursor.failed && position_compare(*first, *last) <= 0;
}

int table_find_fences(struct table *table, struct buffer *fences) {
    const struct hasher *hasher = &segment_env(table->segment)->hasher;
    uint64_t end = table->summary.data_bytes;
    struct search search = {.blocks = {.segment = table->segment, .end = end},
                            .budget_bytes = SEARCH_EFFORT * end};
    struct fence fence = {table->summary.first, 0};
    int error = 0;
    bool any_read = false;
    buffer_reset(fences, 0);
    while (!error && fence.offset < end) {
        uint64_t size;
        struct slice plain;
        struct position first = {0}, last = {0};
        error = table_read_unindexed(&search.blocks, fence.offset, &size, &search.bytes, &plain);
        any_read |= error != -EIO;
        bool whole = !error && find_bounds(hasher, plain, &first, &last) &&
                     position_compare(first, fence.first) >= 0;
        fence.first = whole ? first : fence.first;
        buffer_put_bytes(fences, &fence, sizeof fence);
        if (whole)
            fence = (struct fence){{last.group, last.hash + 1}, fence.offset + size};
        else if (!is_unrelated_to_bytes(error))
            error = skip_damage(&search, &fence.offset);
    }
    buffer_put_bytes(fences, &fence, sizeof fence);
    buffer_free(&search.bytes);
    buffer_free(&search.blocks.bytes);

    /* Storage that gives nothing at all may be back later. */
    if (!error && !any_read)
        error = -EIO;
    return error ? error : buffer_error(fences);
}
