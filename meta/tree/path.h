/* Spelling the path of an entry, by climbing parent records. */
#ifndef SILTFS_PATH_H
#define SILTFS_PATH_H

#include "meta/core/ancestry.h"
#include "meta/core/volume.h"

enum { PATH_HINTS = 1024 };

/* Set the ancestry's `meta` and `top`, and zero the rest. A climb ends where it meets the last
 * path, so neighbours cost little however deep they lie. */
struct path_finder {
    struct ancestry ancestry;

    struct buffer path;
    struct buffer trail;      /* the directories along it, below the top */
    size_t hints[PATH_HINTS]; /* by inode number, how deep in the trail a directory may be */
    struct buffer climbed;
};

/* Sets `path`, such as "a/b", which is valid until the next call. -ENOENT if the entry does not lie
 * below the top. */
int path_find(struct path_finder *finder, uint64_t directory, struct slice name,
              struct slice *path);

void path_finder_destroy(struct path_finder *finder);

#endif
