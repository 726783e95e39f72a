/* Reading a segment from front to back, in few large reads. */
#ifndef SILT_SEGMENT_READER_H
#define SILT_SEGMENT_READER_H

#include "kv/segment/segment.h"

/* Set `segment` and `end`, zero the rest, and free `bytes` when done. */
struct segment_reader {
    const struct segment *segment;
    uint64_t end; /* reading ahead stops here */
    uint64_t start;
    struct buffer bytes;
};

/* The slice is valid until the next call. Fails only if these very bytes cannot be read. */
int segment_reader_read(struct segment_reader *reader, uint64_t offset, uint64_t size,
                        struct slice *bytes);

/* Replaces a buffer's contents with them, for unsealing. */
int segment_reader_copy(struct segment_reader *reader, uint64_t offset, uint64_t size,
                        struct buffer *out);

#endif
