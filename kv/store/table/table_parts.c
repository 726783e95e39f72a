/* A table's index and filter: deriving them from its blocks, and loading them on first use. */
#include <errno.h>
#include <stdlib.h>

#include "kv/index/cuckoo.h"
#include "kv/segment/segment_reader.h"
#include "kv/store/table/block.h"
#include "kv/store/table/table_private.h"

void table_indexer_add_key(struct table_indexer *indexer, struct position position) {
    if (!indexer->with_filter)
        return;
    if (indexer->digests.size == 0 || position.group != indexer->previous.group)
        numbers_add(&indexer->digests, position_digest(group_marker(position.group)));
    numbers_add(&indexer->digests, position_digest(position));
    indexer->previous = position;
}

void table_indexer_finish(struct table_indexer *indexer, enum table_part part,
                          const struct segment *segment, struct buffer *out) {
    buffer_reset(out, segment_seal_bytes(segment));
    if (part == TABLE_INDEX)
        table_index_builder_finish(&indexer->index, out);
    else
        cuckoo_filter_build(out, numbers_of(&indexer->digests), numbers_count(&indexer->digests));
    out->failed |= indexer->digests.failed;
}

void table_indexer_destroy(struct table_indexer *indexer) {
    table_index_builder_destroy(&indexer->index);
    buffer_free(&indexer->digests);
}

/* A HashStore's parts start on a grain of their own. If one bad grain could take both a block and
 * the filter, nothing would say which of the older keys in that block's span are still current. */
struct byte_range table_part_range(const struct table *table, enum table_part part) {
    const struct table_summary *summary = &table->summary;
    uint64_t start =
        round_up(summary->data_bytes, summary->is_hash_store ? STORAGE_GRAIN_BYTES : 1);
    if (part == TABLE_INDEX)
        return (struct byte_range){start, summary->index_bytes};
    start += summary->index_bytes;
    if (part == TABLE_FILTER)
        return (struct byte_range){start, summary->filter_bytes};
    start += summary->filter_bytes;
    if (part == TABLE_AGES)
        return (struct byte_range){start, summary->ages_bytes};
    start += summary->ages_bytes;
    return (struct byte_range){round_up(start, summary->cluster_bytes ? CLUSTER_PAGE_BYTES : 1),
                               summary->cluster_bytes};
}

static bool index_block(struct table_indexer *indexer, const struct hasher *hasher,
                        struct slice plain, uint64_t stored_bytes) {
    struct block_reader reader = block_reader_over(plain);
    struct position first = {0}, last = {0};
    struct record record;
    for (bool is_first = true; block_next(&reader, &record); is_first = false) {
        last = (struct position){reader.group, hasher_hash(hasher, record.key.name)};
        first = is_first ? last : first;
        table_indexer_add_key(indexer, last);
    }
    return !reader.cursor.failed &&
           table_index_builder_add(&indexer->index, first, last, stored_bytes);
}

int table_read_unindexed(struct segment_reader *blocks, uint64_t offset, uint64_t *size,
                         struct buffer *bytes, struct slice *plain) {
    struct slice header;
    int error = segment_reader_read(blocks, offset, block_header_bytes(blocks->segment), &header);
    if (error)
        return error;
    *size = min_u64(block_claimed_size(header), min_u64(blocks->end - offset, BLOCK_MAX_BYTES));
    error = segment_reader_copy(blocks, offset, *size, bytes);
    return error ? error : block_unpack(bytes, blocks->segment, offset, plain);
}

static int rebuild_part(struct table *table, enum table_part part, struct buffer *out) {
    const struct hasher *hasher = &segment_env(table->segment)->hasher;
    struct table_indexer indexer = {.with_filter = part == TABLE_FILTER};
    struct segment_reader blocks = {.segment = table->segment, .end = table->summary.data_bytes};
    struct buffer bytes = {0};
    int error = 0;
    for (uint64_t offset = 0, size = 0; !error && offset < blocks.end; offset += size) {
        struct slice plain;
        error = table_read_unindexed(&blocks, offset, &size, &bytes, &plain);
        if (!error && !index_block(&indexer, hasher, plain, size)) {
            segment_report_damage(table->segment, offset, "block");
            error = -EBADMSG;
        }
    }
    if (!error) {
        table_indexer_finish(&indexer, part, table->segment, out);
        error = buffer_error(out);
    }
    if (error == -EBADMSG)
        table->damaged = true;
    buffer_free(&bytes);
    buffer_free(&blocks.bytes);
    table_indexer_destroy(&indexer);
    return error;
}

/* An exact copy, since this memory may be held for as long as the table lives. */
static struct loaded_part *loaded_part_new(const struct buffer *bytes) {
    struct loaded_part *loaded = malloc(sizeof *loaded);
    uint8_t *data = loaded ? malloc(bytes->size) : NULL;
    if (!data) {
        free(loaded);
        return NULL;
    }
    memcpy(data, bytes->data, bytes->size);
    *loaded = (struct loaded_part){.bytes = {data, bytes->size, bytes->size, false}};
    return loaded;
}

static int decode_part(const struct table *table, enum table_part part, const struct buffer *bytes,
                       struct loaded_part **loaded) {
    struct loaded_part *made = loaded_part_new(bytes);
    if (!made)
        return -ENOMEM;
    made->seal_bytes = segment_seal_bytes(table->segment);
    if (part == TABLE_INDEX && !table_index_decode(loaded_part_contents(made), &made->index)) {
        loaded_part_free(made);
        return -EBADMSG;
    }
    *loaded = made;
    return 0;
}

int table_install_part(struct table *table, enum table_part part, const struct buffer *bytes) {
    if (part == TABLE_FILTER && !table_uses_filter(table))
        return 0;
    struct loaded_part *loaded;
    int error = decode_part(table, part, bytes, &loaded);
    if (!error)
        table_return_part(table, table_keep_part(table, part, loaded));
    return error;
}

/* With blocks missing, an index gives way to fences, and a filter lets everything through. */
static int make_stand_in(struct table *table, enum table_part part, struct buffer *bytes,
                         struct loaded_part **loaded) {
    if (part == TABLE_FILTER)
        return buffer_reset(bytes, segment_seal_bytes(table->segment))
                   ? decode_part(table, part, bytes, loaded)
                   : -ENOMEM;
    int error = table_find_fences(table, bytes);
    struct loaded_part *made = error ? NULL : loaded_part_new(bytes);
    if (!made)
        return error ? error : -ENOMEM;
    made->index.fences = (const struct fence *)(void *)made->bytes.data;
    made->index.block_count = (uint32_t)(bytes->size / sizeof(struct fence) - 1);
    *loaded = made;
    return 0;
}

static int read_part(const struct table *table, enum table_part part, struct buffer *bytes) {
    struct byte_range range = table_part_range(table, part);
    int error = segment_load(table->segment, range.offset, range.size, bytes);
    if (error)
        return error;
    struct structure sealed = {bytes->data, bytes->size, 0};
    return segment_unseal(table->segment, range.offset, sealed) ? 0 : -EBADMSG;
}

static void note_bad_part(struct table *table, enum table_part part) {
    static const char *const names[] = {"index", "filter", "list of ages"};
    table->has_bad_part = true;
    segment_report_damage(table->segment, table_part_range(table, part).offset, names[part]);
}

int table_load_ages(struct table *table, uint32_t block_count, struct buffer *bytes,
                    struct packed_array *ages) {
    int error = read_part(table, TABLE_AGES, bytes);
    if (is_damage(error))
        note_bad_part(table, TABLE_AGES);
    if (error)
        return is_out_of_reach(error) ? error : 0;
    struct cursor cursor = cursor_over(buffer_slice(bytes));
    cursor_bytes(&cursor, segment_seal_bytes(table->segment));
    *ages = packed_decode(&cursor, block_count);
    return cursor_finished(&cursor);
}

static int replace_part(struct table *table, enum table_part part, struct buffer *bytes,
                        struct loaded_part **loaded) {
    note_bad_part(table, part);
    int error = rebuild_part(table, part, bytes);
    if (!error)
        error = decode_part(table, part, bytes, loaded);
    if (is_damage(error))
        error = make_stand_in(table, part, bytes, loaded);
    if (!error)
        (*loaded)->is_pinned = true;
    return error;
}

int table_load_part(struct table *table, enum table_part part, struct loaded_part **loaded) {
    struct buffer bytes = {0};
    int error = read_part(table, part, &bytes);
    if (!error)
        error = decode_part(table, part, &bytes, loaded);
    if (is_damage(error))
        error = replace_part(table, part, &bytes, loaded);
    buffer_free(&bytes);
    return error;
}

int table_borrow_part(struct table *table, enum table_part part, bool optional,
                      struct loaded_part **loaded) {
    *loaded = table_borrow_resident(table, part);
    if (*loaded)
        return 0;
    int error = table_load_part(table, part, loaded);
    if (!error) {
        (*loaded)->is_optional = optional;
        *loaded = table_keep_part(table, part, *loaded);
    }
    return error;
}

int table_verify_part(struct table *table, enum table_part part) {
    if (part == TABLE_FILTER && table->summary.filter_bytes == 0)
        return 0;
    struct buffer bytes = {0};
    int error = read_part(table, part, &bytes);
    buffer_free(&bytes);
    if (is_damage(error))
        note_bad_part(table, part);
    return is_damage(error) ? 0 : error;
}

int table_ask_filter(struct table *table, uint64_t digest, bool optional) {
    if (!table_uses_filter(table))
        return FILTER_MAYBE;

    /* A SortedStore's block is less to read than a filter that could not be kept. */
    bool is_sorted = !table->summary.is_hash_store;
    optional = optional && !is_sorted;
    if ((optional || is_sorted) && !table->parts[TABLE_FILTER] &&
        !table_has_room(table, table->summary.filter_bytes, optional))
        return is_sorted ? FILTER_MAYBE : FILTER_COLD;
    struct loaded_part *filter;
    int error = table_borrow_part(table, TABLE_FILTER, optional, &filter);
    if (error)
        return is_out_of_reach(error) ? error : FILTER_MAYBE;
    bool passes = cuckoo_filter_contains(loaded_part_contents(filter), digest);
    table_return_part(table, filter);
    return passes ? FILTER_MAYBE : FILTER_NO;
}
