/* A streaming merge. A value that moves keeps its record's place among the versions of its key, so
 * collecting the value log can never let an old version hide a newer one. */
#include "kv/engine/merge/merge.h"

#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/rewrite.h"
#include "kv/store/merger.h"

enum { LIGHT_WRITING_DIVISOR = 8 };

struct run {
    const struct merge *merge;
    struct rewrite rewrite;
    bool to_bottom;
    size_t range;         /* of the new view, being filled */
    uint64_t split_bytes; /* a table this large ends its range */

    /* Of the key in hand. */
    uint64_t newer; /* the sequence number of the version before */
    bool has_written;
    uint64_t tombstone; /* or 0: one that is needed only if an older version is */
};

/* Equal parts, so that a range just over the limit does not shed a sliver at every merge. */
static uint64_t split_bytes_for(const struct range *range, uint64_t limit_bytes) {
    uint64_t bytes = range_data_bytes(range);
    return bytes <= limit_bytes ? UINT64_MAX : bytes / divide_up(bytes, limit_bytes) * 33 / 32;
}

static int split_before(struct run *run, struct position position) {
    const struct table_summary *written =
        run->rewrite.table ? table_writer_summary(run->rewrite.table) : NULL;
    uint64_t history_bytes =
        run->rewrite.history ? table_writer_summary(run->rewrite.history)->data_bytes : 0;
    if (!written || written->data_bytes + history_bytes < run->split_bytes ||
        position_compare(written->last, position) >= 0)
        return 0;
    if (position.group != written->last.group)
        position.hash = 0;
    int error = rewrite_cut(&run->rewrite, run->range);
    if (!error && !view_insert_range(run->rewrite.next, ++run->range, position))
        error = -ENOMEM;
    return error;
}

static bool is_victim(const struct merge *merge, uint64_t segment) {
    for (size_t i = 0; i < merge->victim_count; i++) {
        if (merge->victims[i] == segment)
            return true;
    }
    return false;
}

static int write_record(struct run *run, const struct record *record) {
    run->rewrite.adds_older = run->has_written;
    run->has_written = true;
    int error = split_before(run, record->key.position);
    if (error)
        return error;
    if (record->kind == RECORD_POINTER && run->merge->victim_count) {
        struct value_pointer pointer;
        struct segment *segment;
        error = view_resolve(run->rewrite.next, record->value, &pointer, &segment);
        if (!error && is_victim(run->merge, pointer.segment))
            return rewrite_add_moved(&run->rewrite, record, segment, pointer);
    }
    return error ? error : rewrite_add(&run->rewrite, record);
}

static int merge_record(struct run *run, const struct record *record) {
    bool is_tombstone = record->kind == RECORD_TOMBSTONE;
    if (is_tombstone && run->to_bottom &&
        !retention_keeps_tombstone(&run->rewrite.retention, record)) {
        run->tombstone = record->sequence;
        return 0;
    }
    int error = 0;
    if (run->tombstone)
        error = write_record(run, &(struct record){.key = record->key,
                                                   .sequence = run->tombstone,
                                                   .kind = RECORD_TOMBSTONE});
    run->tombstone = 0;
    return error ? error : write_record(run, record);
}

static bool is_wanted(struct run *run, const struct record *record, bool is_older) {
    bool wanted = !is_older || retention_keeps_version(&run->rewrite.retention, record, run->newer);
    run->newer = record->sequence;
    run->has_written &= is_older;
    run->tombstone = is_older ? run->tombstone : 0;
    return wanted;
}

/* A record is lost if a get would not reach it, or if it points nowhere. */
static int salvage_record(struct run *run, const struct range *inputs, struct record record) {
    struct buffer bytes = {0};
    struct record newest;
    struct visibility visibility = run->rewrite.visibility;
    visibility.limit = record.sequence;
    int error = range_get(inputs, run->rewrite.maintainer->cache, &visibility, &record.key, &bytes,
                          &newest);
    buffer_free(&bytes);
    if (is_unrelated_to_bytes(error))
        return error;
    struct value_pointer pointer;
    struct segment *segment;
    if (record.kind == RECORD_POINTER && !is_damage(error))
        error = view_resolve(run->rewrite.next, record.value, &pointer, &segment);
    if (is_damage(error) && record.kind != RECORD_TOMBSTONE)
        record =
            (struct record){.key = record.key, .sequence = record.sequence, .kind = RECORD_LOST};
    return merge_record(run, &record);
}

/* Leaves the tables that it writes open. */
static int merge_tables(struct run *run, size_t range, size_t table_count) {
    const struct range *inputs = view_range(current_view(run->rewrite.maintainer), range);
    struct merger merger = {.visibility = &run->rewrite.visibility,
                            .keeps_versions = run->rewrite.retention.pins.size > 0,
                            .skips_damage = run->merge->drops_damage};
    for (size_t i = 0; i < table_count; i++)
        merger_add(&merger, table_read_all(inputs->tables[i]));
    range_drop_newest(view_range(run->rewrite.next, range), table_count);

    int error = 0, more = 0;
    const struct record *record;
    while (!error && (more = merger_next(&merger, &record)) > 0) {
        if (is_wanted(run, record, merger.is_older))
            error = merger.skips_damage ? salvage_record(run, inputs, *record)
                                        : merge_record(run, record);
    }
    merger_destroy(&merger);
    return more < 0 ? more : error;
}

/* What is packed keeps its dictionary. It keeps its slow level too, unless it is being written to
 * heavily and there is room for it to grow. */
static struct packing inherited_packing(const struct range *inputs, size_t count,
                                        const struct geometry *geometry) {
    const struct table *largest = NULL;
    uint64_t all_bytes = 0, packed_bytes = 0;
    for (const struct range *range = inputs; range < inputs + count; range++) {
        all_bytes += range_data_bytes(range);
        for (size_t i = 0; i < range->table_count; i++) {
            const struct table *table = range->tables[i];
            if (!segment_dictionary(table_segment(table)))
                continue;
            packed_bytes += table_summary(table)->data_bytes;
            largest = largest && table_bytes(largest) > table_bytes(table) ? largest : table;
        }
    }
    return (struct packing){largest ? segment_dictionary(table_segment(largest)) : NULL,
                            .is_quick =
                                all_bytes - packed_bytes > packed_bytes / LIGHT_WRITING_DIVISOR &&
                                geometry->room.free_bytes > geometry->reserve_bytes + packed_bytes};
}

static void choose_packing(struct run *run, const struct range *inputs,
                           const struct geometry *geometry) {
    const struct merge *merge = run->merge;
    struct rewrite *rewrite = &run->rewrite;
    rewrite->packing = !merge->dictionary && run->to_bottom
                           ? inherited_packing(inputs, 1 + merge->joined_count, geometry)
                           : (struct packing){.dictionary = merge->dictionary};
    if (merge->victim_count)
        rewrite->values.dictionary =
            segment_dictionary(view_find_segment(rewrite->next, merge->victims[0]));
}

/* Ranges that are joined to the first are left empty, and go when the view is settled. */
static int merge_range(struct run *run, const struct merge *merge,
                       const struct geometry *geometry) {
    const struct range *inputs = view_range(current_view(run->rewrite.maintainer), merge->range);
    run->merge = merge;
    run->range = merge->range;
    run->to_bottom = merge->table_count == inputs->table_count;
    assert(run->to_bottom || merge->joined_count == 0);
    run->split_bytes = run->to_bottom && merge->joined_count == 0
                           ? split_bytes_for(inputs, geometry->table_bytes)
                           : UINT64_MAX;
    run->rewrite.kind = run->to_bottom ? TABLE_SORTED_STORE : TABLE_HASH_STORE;
    choose_packing(run, inputs, geometry);
    int error = merge_tables(run, merge->range, merge->table_count);
    for (size_t i = 1; !error && i <= merge->joined_count; i++)
        error = merge_tables(run, merge->range + i, inputs[i].table_count);
    return error ? error : rewrite_cut(&run->rewrite, run->range);
}

int merge_run_all(struct maintainer *maintainer, const struct merge *merges, size_t count) {
    struct geometry geometry = current_geometry(maintainer);
    struct run run = {0};
    int error = rewrite_begin(&run.rewrite, maintainer, TABLE_HASH_STORE);
    run.rewrite.clusters = geometry.index_limit_bytes > 0;
    for (size_t i = 0; !error && i < count; i++)
        error = merge_range(&run, &merges[i], &geometry);
    error = rewrite_end(&run.rewrite, error);
    maintainer->merges += error ? 0 : count;
    return error;
}

int merge_run(struct maintainer *maintainer, const struct merge *merge) {
    return merge_run_all(maintainer, merge, 1);
}
