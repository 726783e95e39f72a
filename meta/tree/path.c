/* The names are gathered from the bottom up, each one backwards, and then the whole is turned
 * round. */
#include "meta/tree/path.h"

#include <errno.h>

static void reverse(uint8_t *bytes, size_t size) {
    for (size_t i = 0; i < size / 2; i++) {
        uint8_t held = bytes[i];
        bytes[i] = bytes[size - 1 - i];
        bytes[size - 1 - i] = held;
    }
}

/* A loop, which only damage or a racing rename can make, is found by Brent's method. */
static int climb(struct path_finder *finder, uint64_t directory) {
    struct buffer *path = &finder->path;
    buffer_reset(path, 0);
    for (uint64_t steps = 1, mark = 0; directory != finder->top; steps++) {
        struct place place;
        int error = ino_is_top(directory) || directory == mark
                        ? -ENOENT
                        : place_load(finder->meta, directory, &place);
        if (error)
            return error;
        mark = steps & (steps - 1) ? mark : directory;
        reverse(place.name, place.name_size);
        buffer_put_u8(path, '/');
        buffer_put_bytes(path, place.name, place.name_size);
        directory = place.parent;
    }
    reverse(path->data, path->size);
    return buffer_error(path);
}

int path_find(struct path_finder *finder, uint64_t directory, struct slice name,
              struct slice *path) {
    if (directory != finder->directory) {
        finder->directory = directory;
        finder->result = climb(finder, directory);
        finder->directory_size = finder->path.size;
    }
    finder->path.size = finder->directory_size;
    buffer_put_bytes(&finder->path, name.data, name.size);
    *path = buffer_slice(&finder->path);
    return finder->result ? finder->result : buffer_error(&finder->path);
}
