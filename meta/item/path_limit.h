/* The limit on paths that are spelled for every file of a tree, as in an archive or a diff. Those
 * of a chain of directories add up to the square of its length. The tree itself has no limit. */
#ifndef SILTFS_PATH_LIMIT_H
#define SILTFS_PATH_LIMIT_H

#include "kv/base/codec.h"

/* PATH_MAX lets a system call take 2,048 names, and zip can hold 65,535 bytes. */
enum { PATH_LIMIT_NAMES = 4096, PATH_LIMIT_BYTES = 65535 };

#define PATH_LIMIT_TEXT "the path is past the limit of 4,096 names or 65,535 bytes"

/* Skips slashes and ".". Returns an empty name at the end. */
struct slice path_next_name(struct cursor *path);

/* What path_next_name skips does not count. */
bool path_is_within_limit(struct slice path);

struct abridged_path {
    char text[128];
};

/* Just the two ends of a long path, for a message. */
struct abridged_path path_abridge(struct slice path);

#endif
