/* A table's life, its summary, and its entry in the manifest. */
#include <errno.h>
#include <stdlib.h>

#include "kv/store/table/table_private.h"
#include "kv/store/value_log.h"

enum { PART_MAX_BYTES = 256 << 20 };

/* Every record of a table may share the largest value. */
#define VALUES_MAX_BYTES ((uint64_t)UINT32_MAX * (SILT_VALUE_MAX + SILT_NAME_MAX))

struct table *table_new(struct segment *segment) {
    struct table *table = segment ? malloc(sizeof *table) : NULL;
    if (table)
        *table =
            (struct table){.references = 1, .segment = segment, .lock = PTHREAD_MUTEX_INITIALIZER};
    else
        segment_release(segment);
    return table;
}

static int count_use(struct buffer *list, struct value_pointer pointer) {
    if (!buffer_reserve(list, sizeof(struct value_use)))
        return -ENOMEM;
    struct value_use *uses = (struct value_use *)(void *)list->data;
    size_t count = list->size / sizeof *uses, low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if (uses[middle].segment < pointer.segment)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == count || uses[low].segment != pointer.segment) {
        memmove(&uses[low + 1], &uses[low], (count - low) * sizeof *uses);
        uses[low] = (struct value_use){pointer.segment, 0};
        list->size += sizeof *uses;
    }
    uses[low].bytes += pointer.stored_bytes;
    return 0;
}

int table_summarize(struct table *table, const struct record *record) {
    struct table_summary *summary = &table->summary;
    if (position_compare(record->key.position, summary->last) < 0)
        return -EBADMSG;
    if (summary->records++ == 0)
        summary->first = record->key.position;
    summary->last = record->key.position;
    summary->tombstones += record->kind == RECORD_TOMBSTONE;
    summary->newest_sequence = max_u64(summary->newest_sequence, record->sequence);
    struct value_pointer pointer = {.plain_bytes = (uint32_t)record->value.size};
    if (record->kind == RECORD_POINTER && !value_pointer_decode(record->value, &pointer))
        return -EBADMSG;
    summary->plain_bytes += record->key.name.size + pointer.plain_bytes;
    return record->kind == RECORD_POINTER ? count_use(&table->uses, pointer) : 0;
}

void table_count_uses(struct table *table) {
    struct table_summary *summary = &table->summary;
    summary->uses = (const struct value_use *)(void *)table->uses.data;
    summary->use_count = table->uses.size / sizeof(struct value_use);
    for (size_t i = 0; i < summary->use_count; i++)
        summary->value_bytes += summary->uses[i].bytes;
}

struct table *table_retain(struct table *table) {
    if (table)
        table->references++;
    return table;
}

void table_release(struct table *table) {
    if (!table || --table->references > 0)
        return;
    table_drop_parts(table);
    segment_release(table->segment);
    buffer_free(&table->uses);
    free(table);
}

const struct table_summary *table_summary(const struct table *table) {
    return &table->summary;
}

uint64_t table_bytes(const struct table *table) {
    return round_up(segment_size(table->segment), STORAGE_GRAIN_BYTES);
}

uint64_t table_id(const struct table *table) {
    return segment_id(table->segment);
}

struct segment *table_segment(const struct table *table) {
    return table->segment;
}

bool table_uses(const struct table *table, const uint64_t *segments, size_t count) {
    const struct table_summary *summary = &table->summary;
    for (size_t i = 0, j = 0; i < summary->use_count && j < count;) {
        if (summary->uses[i].segment == segments[j])
            return true;
        if (summary->uses[i].segment < segments[j])
            i++;
        else
            j++;
    }
    return false;
}

bool table_is_damaged(const struct table *table) {
    return table->damaged;
}

bool table_has_bad_part(const struct table *table) {
    return table->has_bad_part;
}

void table_encode(const struct table *table, struct buffer *out) {
    const struct table_summary *summary = &table->summary;
    segment_encode(table->segment, out);
    buffer_put_varint(out, summary->plain_bytes);
    buffer_put_varint(out, summary->data_bytes);
    buffer_put_varint(out, summary->index_bytes);
    buffer_put_varint(out, summary->filter_bytes);
    buffer_put_varint(out, summary->ages_bytes);
    buffer_put_varint(out, summary->cluster_bytes / CLUSTER_PAGE_BYTES);
    buffer_put_varint(out, summary->records);
    buffer_put_varint(out, summary->tombstones);
    buffer_put_varint(out, summary->newest_sequence);
    bool is_odd = summary->filter_bytes ? !summary->is_hash_store : summary->is_history;
    buffer_put_varint(out, summary->pins << 1 | is_odd);
    position_encode(summary->first, out);
    position_encode(summary->last, out);
    buffer_put_varint(out, summary->use_count);
    for (size_t i = 0; i < summary->use_count; i++) {
        buffer_put_varint(out, summary->uses[i].segment - (i ? summary->uses[i - 1].segment : 0));
        buffer_put_varint(out, summary->uses[i].bytes);
    }
}

static void decode_summary(struct cursor *cursor, uint64_t size, struct table_summary *summary) {
    summary->plain_bytes = cursor_bounded(cursor, VALUES_MAX_BYTES);
    summary->data_bytes = cursor_bounded(cursor, size);
    summary->index_bytes = cursor_bounded(cursor, PART_MAX_BYTES);
    summary->filter_bytes = cursor_bounded(cursor, PART_MAX_BYTES);
    summary->ages_bytes = cursor_bounded(cursor, PART_MAX_BYTES);
    summary->cluster_bytes =
        cursor_bounded(cursor, PART_MAX_BYTES / CLUSTER_PAGE_BYTES) * CLUSTER_PAGE_BYTES;
    summary->records = cursor_bounded(cursor, UINT32_MAX);
    summary->tombstones = cursor_bounded(cursor, summary->records);
    summary->newest_sequence = cursor_varint(cursor);
    uint64_t word = cursor_varint(cursor);
    summary->pins = word >> 1;
    summary->is_hash_store = summary->filter_bytes > 0 && !(word & 1);
    summary->is_history = summary->filter_bytes == 0 && word & 1;
    summary->first = position_decode(cursor);
    summary->last = position_decode(cursor);
    cursor_require(cursor, summary->records > 0 && summary->data_bytes > 0 &&
                               (summary->is_hash_store || summary->cluster_bytes == 0) &&
                               position_compare(summary->first, summary->last) <= 0);
}

struct table *table_decode(const struct segment_env *env, struct cursor *cursor) {
    struct table *table = table_new(segment_decode(env, cursor, false));
    if (!table)
        return NULL;
    decode_summary(cursor, segment_size(table->segment), &table->summary);
    struct byte_range last = table_part_range(table, TABLE_CLUSTER);
    cursor_require(cursor, last.offset + last.size == segment_size(table->segment));
    struct value_use use = {0};
    for (uint64_t left = cursor_bounded(cursor, cursor->left); left > 0 && !cursor->failed;
         left--) {
        use.segment += cursor_bounded(cursor, UINT64_MAX - use.segment);
        use.bytes = cursor_bounded(cursor, VALUES_MAX_BYTES);
        buffer_put_bytes(&table->uses, &use, sizeof use);
    }
    if (cursor->failed || table->uses.failed) {
        table_release(table);
        return NULL; /* NOLINT(clang-analyzer-unix.Malloc): that was the only reference */
    }
    table_count_uses(table);
    return table;
}
