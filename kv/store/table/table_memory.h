/* A cap on the memory that tables' indexes and filters take. A part that does not fit is read when
 * it is needed, and dropped again. A filter that a cluster can stand in for is optional, and gets
 * only the memory that the essential parts could not use. */
#ifndef SILT_TABLE_MEMORY_H
#define SILT_TABLE_MEMORY_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

struct table_memory {
    uint64_t limit_bytes; /* 0 for none */
    bool uses_sorted_filters;
    _Atomic uint64_t wanted_bytes; /* by the essential parts of the current view, loaded or not */
    _Atomic uint64_t resident_bytes;
    _Atomic uint64_t optional_bytes; /* of those */
    atomic_bool refused;             /* something, since the last sweep */
    _Atomic uint64_t swept_ms;
};

#endif
