/* How large logs, tables and the reserve are. All follow from one unit, which grows with the store:
 * a small store stays small, and a large one is not cut into too many pieces. */
#ifndef SILT_GEOMETRY_H
#define SILT_GEOMETRY_H

#include "kv/engine/view/view.h"

enum {
    DEFAULT_CACHE_BYTES = 64 << 20,
    DEFAULT_LOG_KEYS = 1 << 18,
    DEFAULT_BLOCK_BYTES = 8 << 10,
    DEFAULT_PILE_PERCENT = 20,
};

struct geometry {
    uint64_t unit_bytes;
    struct log_shape log;
    struct log_shape reserve_log;
    uint64_t largest_log_bytes;
    uint64_t value_segment_bytes;
    uint64_t table_bytes;   /* a range larger than this is split */
    uint64_t reserve_bytes; /* enough for a reserve log, a conversion and any one merge */
    uint64_t range_bytes;   /* of that, what merging the largest range takes */
    size_t move_values;     /* the most that one move forwards */
    struct storage_room room;
    uint32_t pile_percent;
    uint64_t index_limit_bytes; /* or 0 */
};

struct recent_writes {
    uint64_t burst_bytes;     /* since the store was last at rest */
    uint64_t log_value_bytes; /* of large values, in the log that was converted last */
};

struct geometry geometry_of(const struct view *view, struct storage_room room,
                            struct recent_writes writes, const struct silt_options *options);

/* For a store of this size that is being written, in roomy storage and with the default options.
 * It has no reserve. */
struct geometry geometry_for_size(uint64_t store_bytes);

#endif
