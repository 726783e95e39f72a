/* Read-ahead that starts small, for a segment that turns out to be empty, and doubles. */
#include "kv/segment/segment_reader.h"

enum { READ_AHEAD_MAX_BYTES = 256 << 10 };

static int slide(struct segment_reader *reader, uint64_t offset, uint64_t size) {
    uint64_t ahead = min_u64(2 * reader->bytes.size + STORAGE_GRAIN_BYTES, READ_AHEAD_MAX_BYTES);
    ahead = min_u64(ahead, reader->end - min_u64(offset, reader->end));
    reader->start = offset;
    int error = segment_load(reader->segment, offset, max_u64(ahead, size), &reader->bytes);
    if (error && ahead > size && !is_out_of_reach(error))
        error = segment_load(reader->segment, offset, size, &reader->bytes);
    if (error)
        reader->bytes.size = 0;
    return error;
}

int segment_reader_read(struct segment_reader *reader, uint64_t offset, uint64_t size,
                        struct slice *bytes) {
    bool inside = reader->bytes.size && offset >= reader->start &&
                  offset + size <= reader->start + reader->bytes.size;
    int error = inside ? 0 : slide(reader, offset, size);
    if (!error)
        *bytes = (struct slice){reader->bytes.data + (offset - reader->start), size};
    return error;
}

int segment_reader_copy(struct segment_reader *reader, uint64_t offset, uint64_t size,
                        struct buffer *out) {
    struct slice bytes;
    int error = segment_reader_read(reader, offset, size, &bytes);
    if (error)
        return error;
    buffer_reset(out, 0);
    buffer_put_bytes(out, bytes.data, bytes.size);
    return buffer_error(out);
}
