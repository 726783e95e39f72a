/* Spelling the path of an entry, by climbing parent records. */
#ifndef SILTFS_PATH_H
#define SILTFS_PATH_H

#include "meta/core/volume.h"

/* Set `meta` and `top`, and zero the rest. It remembers the last directory. */
struct path_finder {
    struct meta *meta;
    uint64_t top;

    uint64_t directory;
    int result;
    size_t directory_size;
    struct buffer path;
};

/* Sets `path`, such as "a/b", which is valid until the next call. -ENOENT if the entry does not lie
 * below the top. */
int path_find(struct path_finder *finder, uint64_t directory, struct slice name,
              struct slice *path);

static inline void path_finder_destroy(struct path_finder *finder) {
    buffer_free(&finder->path);
}

#endif
