/* Read-ahead that starts small, for a segment that turns out to be empty, and doubles. */
#include "kv/image/window.h"

enum { READ_AHEAD_MAX_BYTES = 256 << 10 };

static int slide(struct window *window, uint64_t offset, uint64_t size) {
    uint64_t ahead = min_u64(2 * window->bytes.size + PAGE_BYTES, READ_AHEAD_MAX_BYTES);
    ahead = min_u64(ahead, window->end - min_u64(offset, window->end));
    window->start = offset;
    if (ahead > size && segment_load(window->segment, offset, ahead, &window->bytes) == 0)
        return 0;
    int error = segment_load(window->segment, offset, size, &window->bytes);
    if (error)
        window->bytes.size = 0;
    return error;
}

int window_read(struct window *window, uint64_t offset, uint64_t size, struct slice *bytes) {
    bool inside = window->bytes.size && offset >= window->start &&
                  offset + size <= window->start + window->bytes.size;
    int error = inside ? 0 : slide(window, offset, size);
    if (!error)
        *bytes = (struct slice){window->bytes.data + (offset - window->start), size};
    return error;
}
