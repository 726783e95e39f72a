/* How large logs, tables and the reserve are. All follow from one unit, which grows with the store:
 * a small image stays small, and a large one is not cut into too many pieces. */
#ifndef SILT_GEOMETRY_H
#define SILT_GEOMETRY_H

#include "kv/engine/engine.h"

struct geometry {
    uint64_t unit_bytes;
    struct log_shape log;
    struct log_shape reserve_log;
    uint64_t table_bytes;   /* a range larger than this is split */
    uint64_t reserve_bytes; /* enough for a reserve log, a conversion and any one merge */
    struct space_usage space;
};

struct geometry geometry_of(struct silt *db, const struct view *view);

#endif
