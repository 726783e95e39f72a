/* Sorting requests into kinds, and durations into buckets. */
#include "fs/core/metrics.h"

#include <linux/fuse.h>

#include "kv/base/bits.h"

enum { FIRST_OCTAVE = 10 };

const char *operation_name(enum operation operation) {
    static const char *const names[OPERATIONS] = {"lookup", "getattr", "readdir", "read",
                                                  "create", "write",   "setattr", "xattr",
                                                  "rename", "remove",  "fsync",   "other"};
    return names[operation];
}

enum operation operation_of(uint32_t opcode) {
    switch (opcode) {
    case FUSE_LOOKUP:
        return OP_LOOKUP;
    case FUSE_GETATTR:
        return OP_GETATTR;
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
        return OP_READDIR;
    case FUSE_READ:
    case FUSE_READLINK:
        return OP_READ;
    case FUSE_CREATE:
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
        return OP_CREATE;
    case FUSE_WRITE:
    case FUSE_FALLOCATE:
    case FUSE_COPY_FILE_RANGE:
        return OP_WRITE;
    case FUSE_SETATTR:
        return OP_SETATTR;
    case FUSE_GETXATTR:
    case FUSE_SETXATTR:
    case FUSE_LISTXATTR:
    case FUSE_REMOVEXATTR:
        return OP_XATTR;
    case FUSE_RENAME:
    case FUSE_RENAME2:
        return OP_RENAME;
    case FUSE_UNLINK:
    case FUSE_RMDIR:
        return OP_REMOVE;
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_IOCTL:
        return OPERATIONS;
    default:
        return OP_OTHER;
    }
}

void metrics_count(struct metrics *metrics, enum operation operation, uint64_t duration_ns) {
    uint32_t width = bits_width(duration_ns);
    uint64_t bucket = width > FIRST_OCTAVE ? 2 * (uint64_t)(width - FIRST_OCTAVE) - 1 +
                                                 (duration_ns >> (width - 2) & 1)
                                           : 0;
    if (operation < OPERATIONS)
        atomic_fetch_add_explicit(&metrics->counts[operation][min_u64(bucket, LATENCY_BUCKETS - 1)],
                                  1, memory_order_relaxed);
}

uint64_t latency_limit_ns(size_t bucket) {
    return (2 + bucket % 2) << (FIRST_OCTAVE - 1 + bucket / 2);
}
