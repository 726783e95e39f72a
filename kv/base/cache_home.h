/* Where a bucket's cache directory is, unless the caller names one. */
#ifndef SILT_CACHE_HOME_H
#define SILT_CACHE_HOME_H

#include <limits.h>
#include <stdbool.h>

#define CACHE_DIRECTORY_VARIABLE "SILTFS_CACHE_DIR"

/* Without that variable, each file system has a directory in this one. False if there is none. */
bool cache_home(char path[PATH_MAX]);

#endif
