/* How many requests of each kind a mount has served, and how long they took. Start it zeroed. */
#ifndef SILTFS_METRICS_H
#define SILTFS_METRICS_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

enum operation {
    OP_LOOKUP,
    OP_GETATTR,
    OP_READDIR,
    OP_READ,
    OP_CREATE,
    OP_WRITE,
    OP_SETATTR,
    OP_XATTR,
    OP_RENAME,
    OP_REMOVE,
    OP_FSYNC,
    OP_OTHER,
    OPERATIONS
};

/* Two to an octave, from a microsecond to about twelve seconds. */
enum { LATENCY_BUCKETS = 48 };

struct metrics {
    _Atomic uint64_t counts[OPERATIONS][LATENCY_BUCKETS];
};

const char *operation_name(enum operation operation);

/* OPERATIONS for a request that is counted elsewhere, or not at all. */
enum operation operation_of(uint32_t opcode);

void metrics_count(struct metrics *metrics, enum operation operation, uint64_t duration_ns);

/* The latencies in a bucket are below this. */
uint64_t latency_limit_ns(size_t bucket);

#endif
