/* Where the replay of each log has stopped, and what it found there.
 *
 * A log grows while the superblock stays as it is, and the file's size and time may stay too.
 * Copies from an earlier opening then end it in the wrong place, which no checksum shows. Replay
 * reads each part of a log in order, and each read overlaps the one before it. If they agree there,
 * only the last read of each run has to be compared with the server. */
#ifndef SILT_WEB_LOG_ENDS_H
#define SILT_WEB_LOG_ENDS_H

#include "kv/base/codec.h"

/* A read of the device. */
struct log_end {
    uint64_t segment, offset;
    struct buffer bytes;
    bool is_in_doubt; /* it may be from a copy, and has not been compared yet */
};

/* The list is an array of them, and takes over the bytes. This one takes the place of one that it
 * goes on from, and is left out if it lies within one. Returns 1 if the two disagree. */
int log_ends_add(struct buffer *list, struct log_end end);

void log_ends_free(struct buffer *list);

static inline size_t log_ends_count(const struct buffer *list) {
    return list->size / sizeof(struct log_end);
}

static inline struct log_end *log_ends_of(const struct buffer *list) {
    return (struct log_end *)(void *)list->data;
}

#endif
