/* A streaming merge. A value that moves keeps its record's place among the versions of its key, so
 * collecting the value log can never let an old version hide a newer one. */
#include "kv/engine/merge.h"

#include <errno.h>

#include "kv/engine/geometry.h"
#include "kv/engine/rewrite.h"
#include "kv/store/merger.h"

struct run {
    const struct merge *merge;
    struct rewrite rewrite;
    bool to_bottom;
    size_t range;         /* of the new view, being filled */
    uint64_t split_bytes; /* a table this large ends its range */
};

/* Equal parts, so that a range just over the limit does not shed a sliver at every merge. */
static uint64_t split_bytes_for(const struct range *range, uint64_t limit_bytes) {
    uint64_t bytes = 0;
    for (size_t i = 0; i < range->table_count; i++)
        bytes += table_summary(range->tables[i])->data_bytes;
    return bytes <= limit_bytes ? UINT64_MAX : bytes / divide_up(bytes, limit_bytes) * 33 / 32;
}

static int split_before(struct run *run, struct position position) {
    const struct table_summary *written =
        run->rewrite.table ? table_writer_summary(run->rewrite.table) : NULL;
    if (!written || written->data_bytes < run->split_bytes ||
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

static int merge_record(struct run *run, const struct record *record) {
    if (record->kind == RECORD_TOMBSTONE && run->to_bottom)
        return 0;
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

/* A record is lost if a get would not reach it, or if it points nowhere. */
static int salvage_record(struct run *run, const struct range *inputs, struct record record) {
    struct buffer bytes = {0};
    struct record newest;
    int error = range_get(inputs, run->rewrite.db->cache, &record.key, &bytes, &newest);
    buffer_free(&bytes);
    if (error == -ENOMEM)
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

static int merge_tables(struct run *run, const struct range *inputs) {
    struct merger merger = {.skips_damage = run->merge->drops_damage};
    for (size_t i = 0; i < run->merge->table_count; i++)
        merger_add(&merger, table_read_all(inputs->tables[i]));
    range_drop_newest(view_range(run->rewrite.next, run->range), run->merge->table_count);

    int error = 0, more = 0;
    const struct record *record;
    while (!error && (more = merger_next(&merger, &record)) > 0)
        error =
            merger.skips_damage ? salvage_record(run, inputs, *record) : merge_record(run, record);
    merger_destroy(&merger);
    if (more < 0)
        return more;
    return error ? error : rewrite_cut(&run->rewrite, run->range);
}

static int merge_range(struct run *run, const struct merge *merge, uint64_t table_bytes) {
    const struct range *inputs = view_range(run->rewrite.db->view, merge->range);
    run->merge = merge;
    run->range = merge->range;
    run->to_bottom = merge->table_count == inputs->table_count;
    run->split_bytes = run->to_bottom ? split_bytes_for(inputs, table_bytes) : UINT64_MAX;
    run->rewrite.kind = run->to_bottom ? TABLE_SORTED_STORE : TABLE_HASH_STORE;
    return merge_tables(run, inputs);
}

int merge_run_all(struct silt *db, const struct merge *merges, size_t count) {
    struct geometry geometry = geometry_of(db, db->view);
    struct run run;
    int error = rewrite_begin(&run.rewrite, db, TABLE_HASH_STORE);
    run.rewrite.clusters = geometry.index_limit_bytes > 0;
    for (size_t i = 0; !error && i < count; i++)
        error = merge_range(&run, &merges[i], geometry.table_bytes);
    error = rewrite_end(&run.rewrite, error);
    db->merges += error ? 0 : count;
    return error;
}

int merge_run(struct silt *db, const struct merge *merge) {
    return merge_run_all(db, merge, 1);
}
