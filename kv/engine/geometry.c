/* The sizes of things. */
#include "kv/engine/geometry.h"

enum {
    UNIT_FLOOR_BYTES = 64 << 10,
    UNIT_START_BYTES = 2 << 20,
    UNIT_MAX_BYTES = 32 << 20,
    UNITS_IN_STORE = 32,
    UNITS_IN_DEVICE_MIN = 128,
    RESERVE_UNITS = 2,
    RESERVE_MIN_BYTES = 1 << 20,
};

static uint64_t unit_for(struct space_usage space) {
    uint64_t unit = max_u64(space.allocated_bytes / UNITS_IN_STORE, UNIT_START_BYTES);
    unit = min_u64(unit, (space.allocated_bytes + space.free_bytes) / UNITS_IN_DEVICE_MIN);
    return max_u64(min_u64(unit, UNIT_MAX_BYTES), UNIT_FLOOR_BYTES);
}

static uint64_t largest_range_bytes(const struct view *view) {
    uint64_t largest = 0;
    for (size_t i = 0; i < view_range_count(view); i++) {
        const struct range *range = view_range(view, i);
        uint64_t bytes = 0;
        for (size_t j = 0; j < range->table_count; j++)
            bytes += table_bytes(range->tables[j]);
        largest = max_u64(largest, bytes);
    }
    return largest;
}

/* A segment may date from when the unit was larger. */
static uint64_t largest_value_bytes(const struct view *view) {
    uint64_t largest = 0;
    for (size_t i = 0; i < view_value_count(view); i++)
        largest = max_u64(largest, view_value(view, i)->live_bytes);
    return largest;
}

struct geometry geometry_of(struct silt *db, const struct view *view) {
    struct space_usage space = space_usage(db->image.space);
    uint64_t unit = db->options.unit_bytes ? db->options.unit_bytes : unit_for(space);
    unit = round_up(unit, PAGE_BYTES);
    uint32_t keys = db->options.log_keys;

    /* A conversion may end a table, and so leave two pages part empty, in every range. */
    uint64_t reserve = largest_range_bytes(view) +
                       max_u64(RESERVE_UNITS * unit, largest_value_bytes(view) + unit) +
                       view_range_count(view) * 2 * PAGE_BYTES + 2 * segment_size(view->manifest);
    return (struct geometry){.unit_bytes = unit,
                             .log = {unit / 4, unit, 2 * unit, keys, false},
                             .reserve_log = {unit / 8, unit / 4, 0, keys, true},
                             .table_bytes = 2 * unit,
                             .reserve_bytes = max_u64(reserve, RESERVE_MIN_BYTES),
                             .space = space};
}
