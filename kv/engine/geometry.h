/* How large logs, tables and the reserve are. All follow from one unit, which grows with the store:
 * a small image stays small, and a large one is not cut into too many pieces. */
#ifndef SILT_GEOMETRY_H
#define SILT_GEOMETRY_H

#include "kv/engine/engine.h"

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
    struct space_usage space;
    uint32_t pile_percent;
    uint64_t index_limit_bytes; /* or 0 */
};

struct geometry geometry_of(struct silt *db, const struct view *view);

/* For a store of this size that is being written, on a roomy device and with the default options.
 * It has no reserve. */
struct geometry geometry_for_size(uint64_t store_bytes);

#endif
