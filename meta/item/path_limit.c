/* Measuring and abridging paths. */
#include "meta/item/path_limit.h"

#include <stdio.h>

enum { END_BYTES = 48, CONTINUATION_MAX_BYTES = 3 };

struct slice path_next_name(struct cursor *path) {
    while (path->left > 0) {
        const uint8_t *slash = memchr(path->data, '/', path->left);
        struct slice name = cursor_bytes(path, slash ? (size_t)(slash - path->data) : path->left);
        cursor_bytes(path, slash != NULL);
        if (name.size > 1 || (name.size == 1 && name.data[0] != '.'))
            return name;
    }
    return (struct slice){0};
}

bool path_is_within_limit(struct slice path) {
    if (path.size <= 2 * PATH_LIMIT_NAMES)
        return true;
    size_t names = 0, bytes = 0;
    struct cursor cursor = cursor_over(path);
    for (struct slice name; (name = path_next_name(&cursor)).size; names++)
        bytes += name.size + (names > 0);
    return names <= PATH_LIMIT_NAMES && bytes <= PATH_LIMIT_BYTES;
}

/* Moves a cut back to the start of a UTF-8 character. */
static size_t cut_near(struct slice path, size_t offset) {
    size_t least = offset - CONTINUATION_MAX_BYTES;
    while (offset > least && (path.data[offset] & 0xc0) == 0x80)
        offset--;
    return offset;
}

struct abridged_path path_abridge(struct slice path) {
    struct abridged_path abridged;
    const char *text = path.size ? (const char *)path.data : "";
    bool fits = path.size < sizeof abridged.text;
    size_t head = fits ? path.size : cut_near(path, END_BYTES),
           tail = fits ? path.size : cut_near(path, path.size - END_BYTES);
    snprintf(abridged.text, sizeof abridged.text, "%.*s%s%.*s", (int)head, text,
             fits ? "" : " ... ", (int)(path.size - tail), text + tail);
    return abridged;
}
