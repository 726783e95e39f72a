/* Reading a segment from front to back, in few large device reads. */
#ifndef SILT_WINDOW_H
#define SILT_WINDOW_H

#include "kv/image/segment.h"

/* Set `segment` and `end`, zero the rest, and free `bytes` when done. */
struct window {
    const struct segment *segment;
    uint64_t end; /* reading ahead stops here */
    uint64_t start;
    struct buffer bytes;
};

/* The slice is valid until the next call. Fails only if these very bytes cannot be read. */
int window_read(struct window *window, uint64_t offset, uint64_t size, struct slice *bytes);

#endif
