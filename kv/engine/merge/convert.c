/* Conversion. Large values stay where the log put them: its value segment joins the value log. */
#include "kv/engine/merge/convert.h"

#include "kv/base/report.h"
#include "kv/engine/merge/maintainer_private.h"
#include "kv/engine/merge/rewrite.h"

enum { TAIL_UNIT_DIVISOR = 4 };

static bool hides_nothing(const struct range *range, struct position position) {
    for (size_t i = 0; i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        if (position_compare(summary->first, position) <= 0 &&
            position_compare(position, summary->last) <= 0)
            return false;
    }
    return true;
}

struct conversion {
    struct rewrite rewrite;
    size_t range; /* being filled */

    /* Records from this group on overlap no table. They go straight to a SortedStore, in a range
     * of its own, and no merge has to carry them there. */
    bool has_tail;
    uint64_t tail_group;
    bool reached_local;
};

static void find_tail(struct conversion *conversion, const struct view *view,
                      const struct log_store *log) {
    const struct range *last = view_range_of(view, group_marker(SILT_LOCAL_GROUP - 1));
    uint64_t highest = 0;
    for (size_t i = 0; i < last->table_count; i++)
        highest = max_u64(highest, table_summary(last->tables[i])->last.group);
    uint64_t worthwhile_bytes =
        current_geometry(conversion->rewrite.maintainer).unit_bytes / TAIL_UNIT_DIVISOR;
    conversion->has_tail =
        !group_is_local(highest) &&
        (last->table_count == 0 || log_store_bytes_after(log, highest) >= worthwhile_bytes);
    conversion->tail_group = last->table_count ? highest + 1 : 0;
}

/* Makes a range that starts here, where no table reaches. */
static int open_range(struct conversion *conversion, uint64_t group) {
    struct rewrite *rewrite = &conversion->rewrite;
    struct position start = {group, 0};
    size_t index = view_find_range(rewrite->next, start);
    int error = rewrite_cut(rewrite, conversion->range);
    if (error || position_compare(view_range(rewrite->next, index)->start, start) == 0)
        return error;
    return view_insert_range(rewrite->next, index + 1, start) ? 0 : -ENOMEM;
}

static int start_tail(struct conversion *conversion) {
    int error = open_range(conversion, conversion->tail_group);
    conversion->has_tail = false;
    conversion->rewrite.kind = TABLE_SORTED_STORE;
    return error;
}

/* Local groups get ranges of their own, or nothing would ever lie beyond every table. */
static int start_local(struct conversion *conversion) {
    struct position start = {SILT_LOCAL_GROUP, 0};
    int error = rewrite_cut(&conversion->rewrite, conversion->range);
    const struct range *range = view_range_of(conversion->rewrite.next, start);
    bool is_reached = false;
    for (size_t i = 0; i < range->table_count; i++)
        is_reached |= group_is_local(table_summary(range->tables[i])->last.group);
    conversion->reached_local = true;
    conversion->has_tail = false;
    conversion->rewrite.kind = TABLE_HASH_STORE;
    return error || is_reached ? error : open_range(conversion, SILT_LOCAL_GROUP);
}

/* Damage to an earlier log can take away the value that a share points to. */
static bool points_nowhere(const struct view *view, const struct record *record) {
    struct value_pointer pointer;
    struct segment *segment;
    return record->kind == RECORD_POINTER &&
           (view_resolve(view, record->value, &pointer, &segment) != 0 ||
            pointer.offset + pointer.stored_bytes > segment_size(segment));
}

static int convert_record(struct conversion *conversion, const struct record *record) {
    struct rewrite *rewrite = &conversion->rewrite;
    struct position position = record->key.position;
    if (!is_visible(&rewrite->visibility, position.group, record->sequence))
        return 0;
    int error = 0;
    if (group_is_local(position.group) && !conversion->reached_local)
        error = start_local(conversion);
    else if (conversion->has_tail && position.group >= conversion->tail_group)
        error = start_tail(conversion);
    while (!error && conversion->range + 1 < view_range_count(rewrite->next) &&
           position_compare(view_range(rewrite->next, conversion->range + 1)->start, position) <= 0)
        error = rewrite_cut(rewrite, conversion->range++);

    const struct range *range = view_range(rewrite->next, conversion->range);
    if (error ||
        (record->kind == RECORD_TOMBSTONE &&
         !retention_keeps_tombstone(&rewrite->retention, record) && hides_nothing(range, position)))
        return error;
    if (range->table_count == RANGE_TABLES_MAX)
        return report(&rewrite->maintainer->storage->reporter, -EIO,
                      "damage blocks merging; run fsck.siltfs");
    struct record lost = {.key = record->key, .sequence = record->sequence, .kind = RECORD_LOST};
    return rewrite_add(rewrite, points_nowhere(rewrite->next, record) ? &lost : record);
}

static int convert_records(struct conversion *conversion, const struct log_store *log) {
    struct source *source = log_store_read_all(log);
    if (!source)
        return -ENOMEM;
    find_tail(conversion, current_view(conversion->rewrite.maintainer), log);
    int error = 0, more = 0;
    while (!error && (more = source->next(source)) > 0)
        error = convert_record(conversion, &source->record);
    source->close(source);
    if (more < 0)
        return more;
    return error ? error : rewrite_cut(&conversion->rewrite, conversion->range);
}

static bool oldest_is_frozen_and_empty(const struct view *view) {
    return view->log_count && log_store_is_frozen(view->logs[0]) &&
           log_store_usage(view->logs[0]).keys == 0;
}

static int retire_log(struct view *next) {
    struct log_usage usage = log_store_usage(next->logs[0]);
    struct segment *values = log_store_values(next->logs[0]);
    int error = segment_finish(values, usage.value_bytes);
    if (!error)
        error = view_add_values(next, values);
    next->converted_sequence = max_u64(next->converted_sequence, usage.last_sequence);
    do
        view_drop_oldest_log(next);
    while (oldest_is_frozen_and_empty(next));
    return error;
}

int convert_oldest_log(struct maintainer *maintainer) {
    struct conversion conversion = {0};
    maintainer->last_log_value_bytes =
        log_store_usage(current_view(maintainer)->logs[0]).value_bytes;
    int error = rewrite_begin(&conversion.rewrite, maintainer, TABLE_HASH_STORE);
    if (!error)
        error = convert_records(&conversion, current_view(maintainer)->logs[0]);
    if (!error)
        error = retire_log(conversion.rewrite.next);
    error = rewrite_end(&conversion.rewrite, error);
    maintainer->conversions += !error;
    return error;
}
