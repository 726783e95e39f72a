/* Cutting records into blocks.
 *
 * Invariants, which the index relies on:
 * 1. A group lies within one block, or else has blocks of its own.
 * 2. Each block of such a group holds a whole subtrie of its hashes: neighbours within the block
 *    share a longer prefix than the neighbours on either side of its two ends do.
 * 3. Records that share a position are in one block. */
#include "kv/store/table/table_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/segment/dictionary.h"
#include "kv/store/table/block.h"
#include "kv/store/table/table_private.h"

/* After this many blocks that did not compress, only one in so many is tried. */
enum { COMPRESS_PATIENCE = 8 };

enum { WRITE_BYTES = 1 << 20, DIFFERENT_GROUPS = 0, INSEPARABLE = 65 };

struct pending {
    struct position position;
    size_t size;
    uint64_t sequence;
    uint32_t affinity; /* to the record before it */
};

struct table_writer {
    struct table *table;
    uint32_t block_bytes;
    struct compressor *compressor; /* or null */
    struct table_indexer indexer;

    /* The records that are not yet in a block. */
    struct buffer pending;
    struct buffer encoded;

    struct buffer ages; /* until the end, each block's newest sequence number */
    struct buffer plain;
    struct buffer unwritten;
    uint32_t plain_streak; /* blocks in a row that were stored uncompressed */
};

static struct pending *pending_of(const struct table_writer *writer) {
    return (struct pending *)(void *)writer->pending.data;
}

static size_t pending_count(const struct table_writer *writer) {
    return writer->pending.size / sizeof(struct pending);
}

/* How deep in the trie two neighbours part. Blocks are cut where this is least. */
static uint32_t affinity(struct position a, struct position b) {
    return a.group != b.group ? DIFFERENT_GROUPS : INSEPARABLE - bits_width(a.hash ^ b.hash);
}

struct table_writer *table_writer_new(const struct segment_env *env, enum table_kind kind,
                                      uint32_t block_bytes) {
    struct table *table = table_new(segment_new(env));
    struct table_writer *writer = table ? malloc(sizeof *writer) : NULL;
    if (writer)
        *writer = (struct table_writer){.table = table,
                                        .block_bytes = block_bytes,
                                        .indexer.with_filter = kind == TABLE_HASH_STORE ||
                                                               kind == TABLE_FILTERED_SORTED_STORE};
    else
        table_release(table);
    if (writer) {
        table->summary.is_hash_store = kind == TABLE_HASH_STORE;
        table->summary.is_history = kind == TABLE_HISTORY;
    }
    return writer;
}

int table_writer_pack(struct table_writer *writer, struct dictionary *dictionary, int32_t level) {
    int error = dictionary_compressor(dictionary, level, &writer->compressor);
    if (!error)
        segment_set_dictionary(writer->table->segment, dictionary);
    return error;
}

void table_writer_free(struct table_writer *writer) {
    if (!writer)
        return;
    table_release(writer->table);
    compressor_free(writer->compressor);
    table_indexer_destroy(&writer->indexer);
    buffer_free(&writer->pending);
    buffer_free(&writer->encoded);
    buffer_free(&writer->ages);
    buffer_free(&writer->plain);
    buffer_free(&writer->unwritten);
    free(writer);
}

static int flush(struct table_writer *writer) {
    int error = buffer_error(&writer->unwritten);
    if (!error)
        error = segment_append(writer->table->segment, buffer_slice(&writer->unwritten));
    writer->unwritten.size = 0;
    return error;
}

static void drop_front(struct buffer *buffer, size_t size) {
    buffer->size -= size;
    memmove(buffer->data, buffer->data + size, buffer->size);
}

/* Makes a block of the first `count` pending records. */
static int emit_block(struct table_writer *writer, size_t count) {
    const struct pending *pending = pending_of(writer);
    size_t consumed = 0;
    uint64_t newest = 0;
    writer->plain.size = 0;
    for (size_t i = 0; i < count; consumed += pending[i++].size) {
        newest = max_u64(newest, pending[i].sequence);
        block_put(&writer->plain, i ? pending[i - 1].position.group : 0, pending[i].position.group,
                  (struct slice){writer->encoded.data + consumed, pending[i].size});
    }
    numbers_add(&writer->ages, newest);
    struct table *table = writer->table;
    size_t header_bytes = block_header_bytes(table->segment);
    if (writer->plain.size > BLOCK_MAX_BYTES - header_bytes)
        return -EFBIG;

    size_t before = writer->unwritten.size;
    bool tries =
        writer->plain_streak < COMPRESS_PATIENCE || writer->plain_streak % COMPRESS_PATIENCE == 0;
    block_pack(buffer_slice(&writer->plain), tries, writer->compressor, table->segment,
               table->summary.data_bytes, &writer->unwritten);
    if (writer->plain.failed || writer->unwritten.failed)
        return -ENOMEM;
    size_t stored_bytes = writer->unwritten.size - before;
    table->summary.data_bytes += stored_bytes;
    writer->plain_streak =
        stored_bytes == header_bytes + writer->plain.size ? writer->plain_streak + 1 : 0;
    table_index_builder_add(&writer->indexer.index, pending[0].position,
                            pending[count - 1].position, stored_bytes);
    drop_front(&writer->encoded, consumed);
    drop_front(&writer->pending, count * sizeof *pending);
    return writer->unwritten.size >= WRITE_BYTES ? flush(writer) : 0;
}

static int emit_while_overfull(struct table_writer *writer) {
    int error = 0;
    while (!error && writer->encoded.size > writer->block_bytes && pending_count(writer) > 1) {
        const struct pending *pending = pending_of(writer);
        size_t cut = 1;
        for (size_t i = 2; i < pending_count(writer); i++)
            cut = pending[i].affinity <= pending[cut].affinity ? i : cut;
        if (pending[cut].affinity == INSEPARABLE)
            break;
        error = emit_block(writer, cut);
    }
    return error;
}

int table_writer_add(struct table_writer *writer, const struct record *record) {
    struct pending added = {.position = record->key.position, .sequence = record->sequence};
    size_t count = pending_count(writer);
    if (count)
        added.affinity = affinity(writer->table->summary.last, added.position);
    int error = table_summarize(writer->table, record);

    /* The pending records began a subtrie, and this one lies outside it. */
    if (!error && count && added.affinity < pending_of(writer)->affinity)
        error = emit_block(writer, count);
    if (error)
        return error;

    size_t before = writer->encoded.size;
    record_encode(record, &writer->encoded);
    added.size = writer->encoded.size - before;
    buffer_put_bytes(&writer->pending, &added, sizeof added);
    table_indexer_add_key(&writer->indexer, added.position);
    if (writer->encoded.failed || writer->pending.failed)
        return -ENOMEM;
    return added.affinity == INSEPARABLE ? 0 : emit_while_overfull(writer);
}

const struct table_summary *table_writer_summary(const struct table_writer *writer) {
    return &writer->table->summary;
}

/* Returns where the part starts. */
static uint64_t pad_before(struct table_writer *writer, enum table_part part) {
    uint64_t start = table_part_range(writer->table, part).offset;
    size_t size = start - segment_size(writer->table->segment) - writer->unwritten.size;
    void *padding = writer->unwritten.failed ? NULL : buffer_extend(&writer->unwritten, size);
    if (padding)
        memset(padding, 0, size);
    return start;
}

/* Seals the part that is in `plain`. */
static int seal_part(struct table_writer *writer, enum table_part part) {
    struct buffer *bytes = &writer->plain;
    segment_seal(writer->table->segment, pad_before(writer, part),
                 (struct structure){bytes->data, bytes->size, 0});
    buffer_put_bytes(&writer->unwritten, bytes->data, bytes->size);
    return buffer_error(&writer->unwritten);
}

static int emit_part(struct table_writer *writer, enum table_part part, uint64_t *size) {
    struct table *table = writer->table;
    table_indexer_finish(&writer->indexer, part, table->segment, &writer->plain);
    *size = writer->plain.size;
    int error = writer->plain.failed ? -ENOMEM : table_install_part(table, part, &writer->plain);
    return error ? error : seal_part(writer, part);
}

static int emit_ages(struct table_writer *writer) {
    struct table *table = writer->table;
    struct buffer *out = &writer->plain;
    for (size_t i = 0; i < numbers_count(&writer->ages); i++)
        numbers_of(&writer->ages)[i] =
            table->summary.newest_sequence - numbers_of(&writer->ages)[i];
    buffer_reset(out, segment_seal_bytes(table->segment));
    packed_encode(out, &writer->ages);
    table->summary.ages_bytes = out->size;
    return out->failed || writer->ages.failed ? -ENOMEM : seal_part(writer, TABLE_AGES);
}

static int emit_cluster(struct table_writer *writer, struct pile under) {
    struct table *table = writer->table;
    table->summary.cluster_bytes = CLUSTER_PAGE_BYTES; /* so that it is aligned */
    uint64_t start = pad_before(writer, TABLE_CLUSTER);
    size_t before = writer->unwritten.size;
    int error =
        cluster_build(&writer->indexer.digests, under, table->segment, start, &writer->unwritten);
    table->summary.cluster_bytes = writer->unwritten.size - before;
    return error;
}

int table_writer_finish(struct table_writer *writer, const struct pile *under, uint64_t pins,
                        struct table **table) {
    struct table_summary *summary = &writer->table->summary;
    summary->pins = pins;
    int error = emit_block(writer, pending_count(writer));
    if (!error)
        error = emit_part(writer, TABLE_INDEX, &summary->index_bytes);
    if (!error && writer->indexer.with_filter)
        error = emit_part(writer, TABLE_FILTER, &summary->filter_bytes);
    if (!error)
        error = emit_ages(writer);
    if (!error && under)
        error = emit_cluster(writer, *under);
    if (!error)
        error = flush(writer);
    if (!error)
        error = segment_finish(writer->table->segment, segment_size(writer->table->segment));
    if (error)
        return error;
    table_count_uses(writer->table);
    *table = table_retain(writer->table);
    return 0;
}
