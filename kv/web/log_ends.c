/* A log has few runs, so the whole list is searched. */
#include "kv/web/log_ends.h"

static bool starts_within(struct log_end end, struct log_end earlier) {
    return end.segment == earlier.segment && end.offset >= earlier.offset &&
           end.offset <= earlier.offset + earlier.size;
}

int log_ends_add(struct buffer *list, struct log_end end) {
    for (size_t i = log_ends_count(list); i-- > 0;) {
        struct log_end *earlier = &log_ends_of(list)[i];
        if (!starts_within(end, *earlier))
            continue;
        if (end.offset + end.size > earlier->offset + earlier->size)
            *earlier = end;
        return 0;
    }
    buffer_put_bytes(list, &end, sizeof end);
    return buffer_error(list);
}
