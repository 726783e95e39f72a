/* A bucket's cache directory must not lie under the mount point, or the daemon would wait for
 * itself to answer. */
#ifndef SILTFS_HIDDEN_CACHE_H
#define SILTFS_HIDDEN_CACHE_H

#include <stdbool.h>

/* If it does, says so and returns true. `cache` is empty for the library's choice, and need not
 * exist. `directory` is absolute, with no symbolic links in it. */
bool hidden_cache_refuse(const char *cache, const char *directory);

#endif
