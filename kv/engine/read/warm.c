/* Warming, a generation of groups at a time: their tables' indexes, then their blocks, and then a
 * scan that finds the next generation. The values come last, when it is known that they fit. */
#include "kv/base/bits.h"
#include "kv/engine/read/reader_private.h"
#include "kv/segment/haul.h"
#include "kv/store/value_log.h"

struct warmer {
    struct reader *reader;
    struct vantage vantage;
    struct visibility visibility;
    struct silt_warming *warming;
    struct haul tables, values;
    struct buffer next_groups;
    struct buffer bytes;
};

typedef int range_visitor(struct warmer *warmer, const struct range *range, uint64_t group);

static int visit_ranges(struct warmer *warmer, const struct buffer *groups, range_visitor *visit) {
    const struct view *view = warmer->vantage.view;
    int error = 0;
    for (size_t i = 0; !error && i < numbers_count(groups); i++) {
        uint64_t group = numbers_of(groups)[i];
        size_t last = view_find_range(view, group_marker(group));
        for (size_t j = view_find_range(view, (struct position){group, 0}); !error && j <= last;
             j++)
            error = visit(warmer, view_range(view, j), group);
    }
    return error ? error : haul_fetch(&warmer->tables);
}

static int want_indexes(struct warmer *warmer, const struct range *range, uint64_t group) {
    (void)group;
    int error = 0;
    for (size_t i = 0; !error && i < range->table_count; i++) {
        const struct table_summary *summary = table_summary(range->tables[i]);
        if (!summary->is_history || range_needs_history(range, &warmer->visibility))
            error = haul_add(&warmer->tables, table_segment(range->tables[i]),
                             (struct byte_range){summary->data_bytes, UINT64_MAX});
    }
    return error;
}

static int want_blocks(struct warmer *warmer, const struct range *range, uint64_t group) {
    uint64_t left;
    int error = range_candidates(range, &warmer->visibility, group_marker(group), &left);
    for (; !error && left; left &= left - 1) {
        struct table *table = range->tables[__builtin_ctzll(left)];
        struct byte_range blocks;
        error = table_find_group(table, group, &blocks);
        if (!error)
            error = haul_add(&warmer->tables, table_segment(table), blocks);
    }
    return error;
}

/* In a log that is being written, the item may have changed since it was scanned. */
static int want_value(struct warmer *warmer, struct silt_key item) {
    const struct view *view = warmer->vantage.view;
    struct slice name = {item.name, item.name_size};
    struct key key = {{item.group, hasher_hash(&warmer->reader->env->hasher, name)}, name};
    struct record record;
    int error =
        get_record(warmer->reader, view, &warmer->visibility, &key, &warmer->bytes, &record);
    if (error || record.kind != RECORD_POINTER)
        return error == -ENOENT ? 0 : error;
    struct value_pointer pointer;
    struct segment *segment;
    error = view_resolve(view, record.value, &pointer, &segment);
    if (!error)
        error = dictionary_load(segment_dictionary(segment)); /* which leaves a copy */
    return error ? error
                 : haul_add(&warmer->values, segment,
                            (struct byte_range){pointer.offset, pointer.stored_bytes});
}

static int examine(void *context, const struct silt_item *item) {
    struct warmer *warmer = context;
    const struct silt_warming *warming = warmer->warming;
    bool has_group = false;
    uint64_t group = 0;
    int result = item->is_left_out ? want_value(warmer, item->key) : item->error;
    if (!result && warming->visit)
        result = warming->visit(warming->context, item, &has_group, &group);
    if (has_group)
        numbers_add(&warmer->next_groups, group);
    return result;
}

static int warm_generation(struct warmer *warmer) {
    struct buffer groups = warmer->next_groups;
    warmer->next_groups = (struct buffer){0};
    numbers_sort(numbers_of(&groups), numbers_count(&groups));
    int result = visit_ranges(warmer, &groups, want_indexes);
    if (!result)
        result = visit_ranges(warmer, &groups, want_blocks);
    for (size_t i = 0; !result && i < numbers_count(&groups); i++)
        result = reader_scan(warmer->reader, warmer->vantage, numbers_of(&groups)[i], 0,
                             SILT_SCAN_SMALL_VALUES, examine, warmer);
    buffer_free(&groups);
    return result;
}

int reader_warm(struct reader *reader, struct vantage vantage, uint64_t group,
                struct silt_warming *warming) {
    struct storage *storage = reader->env->storage;
    warming->done_bytes = warming->needed_bytes = warming->room_bytes = 0;
    if (!storage->ops->keep)
        return 0;
    struct silt_bucket_stats stats = {0};
    storage->ops->count_requests(storage, &stats);
    warming->room_bytes =
        stats.cache_limit_bytes - min_u64(stats.pending_bytes, stats.cache_limit_bytes - 1);

    vantage.view = manifest_retain_view_at(reader->manifest, vantage);
    struct warmer warmer = {.reader = reader,
                            .vantage = vantage,
                            .visibility = timeline_visibility(&vantage.view->timeline, vantage.at),
                            .warming = warming,
                            .tables.warming = warming,
                            .values.warming = warming};
    numbers_add(&warmer.next_groups, group);
    int result = 0;
    while (!result && (warmer.next_groups.size || warmer.next_groups.failed))
        result = warmer.next_groups.failed ? -ENOMEM : warm_generation(&warmer);
    if (!result)
        result = haul_fetch(&warmer.values);
    haul_destroy(&warmer.tables);
    haul_destroy(&warmer.values);
    buffer_free(&warmer.next_groups);
    buffer_free(&warmer.bytes);
    view_release(vantage.view);
    return public_error(result);
}
