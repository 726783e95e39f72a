/* A log has few runs, so the whole list is searched. */
#include "kv/web/log_ends.h"

static bool starts_within(const struct log_end *end, const struct log_end *earlier) {
    return end->segment == earlier->segment && end->offset >= earlier->offset &&
           end->offset <= earlier->offset + earlier->bytes.size;
}

static int go_on_from(struct log_end *earlier, struct log_end end) {
    size_t skipped = end.offset - earlier->offset;
    size_t shared = min_u64(earlier->bytes.size - skipped, end.bytes.size);
    bool differs = memcmp(earlier->bytes.data + skipped, end.bytes.data, shared) != 0;
    if (shared < end.bytes.size) {
        buffer_free(&earlier->bytes);
        *earlier = end;
    } else {
        buffer_free(&end.bytes);
    }
    return differs;
}

int log_ends_add(struct buffer *list, struct log_end end) {
    for (size_t i = log_ends_count(list); i-- > 0;) {
        if (starts_within(&end, &log_ends_of(list)[i]))
            return go_on_from(&log_ends_of(list)[i], end);
    }
    buffer_put_bytes(list, &end, sizeof end);
    if (list->failed)
        buffer_free(&end.bytes);
    return buffer_error(list);
}

void log_ends_free(struct buffer *list) {
    for (size_t i = 0; i < log_ends_count(list); i++)
        buffer_free(&log_ends_of(list)[i].bytes);
    buffer_free(list);
}
