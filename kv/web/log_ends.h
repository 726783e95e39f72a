/* Where the replay of each log has stopped, and what it found there.
 *
 * A log grows while the superblock stays as it is, and the file's size and time may stay too.
 * Copies from an earlier opening then end it in the wrong place, which no checksum shows. Replay
 * reads each part of a log in order, so only the last read of each run has to be compared. */
#ifndef SILT_WEB_LOG_ENDS_H
#define SILT_WEB_LOG_ENDS_H

#include "kv/base/codec.h"

/* A read of the device. */
struct log_end {
    uint64_t segment, offset, size;
    uint64_t checksum;
    bool is_from_a_copy;
};

/* The list is an array of them. This one takes the place of one that it goes on from, and is left
 * out if it lies within one. */
int log_ends_add(struct buffer *list, struct log_end end);

static inline size_t log_ends_count(const struct buffer *list) {
    return list->size / sizeof(struct log_end);
}

static inline struct log_end *log_ends_of(const struct buffer *list) {
    return (struct log_end *)(void *)list->data;
}

#endif
