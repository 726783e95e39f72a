/* Joining and filtering lists, a document at a time. */
#include "meta/search/index/postings.h"

#include "meta/search/index/liveness.h"

/* The low bit of a varint is that of its first byte. */
static struct slice take_positions(struct cursor *cursor) {
    size_t size = 0;
    while (size < cursor->left && !(cursor->data[size] & 1)) {
        while (size < cursor->left && cursor->data[size] >= 0x80)
            size++;
        size++;
    }
    return cursor_bytes(cursor, size);
}

bool postings_append(struct buffer *out, uint64_t *last, struct slice list,
                     const struct liveness *liveness) {
    struct cursor cursor = cursor_over(list);
    for (uint64_t document = 0; cursor.left > 0;) {
        uint64_t step = cursor_varint(&cursor);
        document += step >> 1;
        struct slice positions = take_positions(&cursor);
        if (!cursor_require(&cursor, step & 1 && document >= *last && document <= INT64_MAX))
            break;
        if (liveness && !liveness_keeps(liveness, document))
            continue;
        buffer_put_varint(out, (document - *last) << 1 | 1);
        buffer_put_bytes(out, positions.data, positions.size);
        *last = document;
    }
    return !cursor.failed;
}

void postings_join(struct buffer *out, uint64_t last, struct slice list) {
    struct cursor cursor = cursor_over(list);
    buffer_put_varint(out, cursor_varint(&cursor) - (last << 1));
    buffer_put_bytes(out, cursor.data, cursor.left);
}
