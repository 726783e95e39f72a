/* Conversion. Large values stay where the log put them: its value segment joins the value log. */
#include "kv/engine/convert.h"

#include <errno.h>

#include "kv/base/report.h"
#include "kv/engine/rewrite.h"

static bool hides_nothing(const struct range *range, struct position position) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        if (position_compare(summary->first, position) <= 0 &&
            position_compare(position, summary->last) <= 0)
            return false;
    }
    return true;
}

static int convert_record(struct rewrite *rewrite, const struct record *record, size_t *current) {
    size_t index = view_find_range(rewrite->next, record->key.position);
    int error = index == *current ? 0 : rewrite_cut(rewrite, *current);
    *current = index;
    const struct range *range = view_range(rewrite->next, index);
    if (error || (record->kind == RECORD_TOMBSTONE && hides_nothing(range, record->key.position)))
        return error;
    if (range->table_count == RANGE_TABLES_MAX)
        return report(&rewrite->db->image.reporter, -EIO, "damage blocks merging; run fsck.siltfs");
    return rewrite_add(rewrite, record);
}

static int convert_records(struct rewrite *rewrite, const struct log_store *log) {
    struct source *source = log_store_read_all(log);
    if (!source)
        return -ENOMEM;
    size_t range = 0;
    int error = 0, more = 0;
    while (!error && (more = source->next(source)) > 0)
        error = convert_record(rewrite, &source->record, &range);
    source->close(source);
    if (more < 0)
        return more;
    return error ? error : rewrite_cut(rewrite, range);
}

static bool oldest_is_frozen_and_empty(const struct view *view) {
    return view->log_count && log_store_is_frozen(view->logs[0]) &&
           log_store_usage(view->logs[0]).keys == 0;
}

static int retire_log(struct view *next) {
    struct log_usage usage = log_store_usage(next->logs[0]);
    struct segment *values = log_store_values(next->logs[0]);
    segment_shrink(values, usage.value_bytes);
    int error = view_add_values(next, values);
    next->converted_sequence = max_u64(next->converted_sequence, usage.last_sequence);
    do
        view_drop_oldest_log(next);
    while (oldest_is_frozen_and_empty(next));
    return error;
}

int convert_oldest_log(struct silt *db) {
    struct rewrite rewrite;
    int error = rewrite_begin(&rewrite, db, TABLE_HASH_STORE);
    if (!error)
        error = convert_records(&rewrite, db->view->logs[0]);
    if (!error)
        error = retire_log(rewrite.next);
    error = rewrite_end(&rewrite, error);
    db->conversions += !error;
    return error;
}
