/* The sizes of things. */
#include "kv/engine/merge/geometry.h"

#include "kv/engine/view/census.h"

enum {
    UNIT_FLOOR_BYTES = 64 << 10,
    UNIT_START_BYTES = 2 << 20,
    UNIT_MAX_BYTES = 32 << 20,
    UNITS_IN_STORE = 32,
    UNITS_IN_BURST = 8,
    UNITS_IN_STORAGE_MIN = 128,
    UNITS_IN_SPOOL_MIN = 16,
    VALUE_AREA_GROWTH = 8,
    FORWARDINGS_IN_UNIT = 4,
    RESERVE_MIN_BYTES = 1 << 20,
    FILTER_MAX_BYTES_PER_RECORD = 5, /* for its key, and for a group of its own */
};

/* Each log costs several syncs, so a long burst of writes gets large ones even in a small store. */
static uint64_t unit_for(struct storage_room room, uint64_t burst_bytes) {
    uint64_t unit = max_u64(room.used_bytes / UNITS_IN_STORE, burst_bytes / UNITS_IN_BURST);
    unit = max_u64(unit, UNIT_START_BYTES);
    unit = min_u64(unit, (room.used_bytes + room.free_bytes) / UNITS_IN_STORAGE_MIN);
    if (room.spool_bytes)
        unit = min_u64(unit, room.spool_bytes / UNITS_IN_SPOOL_MIN);
    return max_u64(min_u64(unit, UNIT_MAX_BYTES), UNIT_FLOOR_BYTES);
}

/* What a SortedStore may grow by when it is first written with a filter. */
static uint64_t missing_filter_bytes(const struct range *range) {
    const struct table *sorted = range_sorted_store(range);
    if (!sorted || table_summary(sorted)->filter_bytes)
        return 0;
    return table_summary(sorted)->records * FILTER_MAX_BYTES_PER_RECORD;
}

static uint64_t largest_range_bytes(const struct view *view, bool adds_filters) {
    uint64_t largest = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        largest = max_u64(largest, range_bytes(range, range->table_count) +
                                       (adds_filters ? missing_filter_bytes(range) : 0));
    }
    return largest;
}

/* A segment may date from when the unit was larger. Moving a shared one takes a forwarding too. */
static uint64_t largest_value_bytes(const struct view *view, uint64_t forwarding_bytes) {
    uint64_t largest = 0;
    for (size_t i = 0; i < view_value_count(view); i++) {
        const struct value_segment *values = view_value(view, i);
        largest = max_u64(largest, values->live_bytes +
                                       (segment_is_shared(values->segment) ? forwarding_bytes : 0));
    }
    return largest;
}

static struct geometry geometry_for_unit(uint64_t unit, uint32_t keys) {
    unit = round_up(unit, STORAGE_GRAIN_BYTES);
    struct log_shape log = {unit / 4, unit, 2 * unit, keys, false};
    return (struct geometry){.unit_bytes = unit,
                             .log = log,
                             .reserve_log = {unit / 8, unit / 4, 0, keys, true},
                             .largest_log_bytes = log_shape_bytes(log),
                             .value_segment_bytes = log.value_bytes,
                             .table_bytes = unit + unit / 2};
}

struct geometry geometry_for_size(uint64_t store_bytes) {
    struct storage_room room = {.used_bytes = store_bytes, .free_bytes = STORAGE_MAX_BYTES};
    return geometry_for_unit(unit_for(room, store_bytes), DEFAULT_LOG_KEYS);
}

struct geometry geometry_of(const struct view *view, struct storage_room room,
                            struct recent_writes writes, const struct silt_options *options) {
    uint64_t unit = options->unit_bytes ? options->unit_bytes : unit_for(room, writes.burst_bytes);
    struct geometry geometry = geometry_for_unit(unit, options->log_keys);
    geometry.room = room;
    geometry.pile_percent = options->pile_percent;
    geometry.index_limit_bytes = options->index_bytes;

    /* A store of small items need not set much aside for large ones. */
    geometry.log.value_bytes = min_u64(
        geometry.log.value_bytes, max_u64(unit / 8, VALUE_AREA_GROWTH * writes.log_value_bytes));

    /* One unit is for a reserve log and its tables. The rest is for one job at a time, and a
     * conversion may leave two grains part empty in every range. */
    geometry.range_bytes = largest_range_bytes(view, options->sorted_filters);
    geometry.move_values =
        min_u64(divide_up(unit / FORWARDINGS_IN_UNIT, FORWARD_MAX_BYTES), CENSUS_VALUES_MAX);
    uint64_t merge_bytes =
        geometry.range_bytes + largest_value_bytes(view, unit / FORWARDINGS_IN_UNIT);
    uint64_t reserve = unit + max_u64(merge_bytes, unit + unit / 2) +
                       view_range_count(view) * 2 * STORAGE_GRAIN_BYTES + 2 * room.manifest_bytes;
    geometry.reserve_bytes = max_u64(reserve, RESERVE_MIN_BYTES);
    return geometry;
}
