/* Following a path inside an image, as the kernel would in a mount. */
#ifndef SILTFS_INNER_PATH_H
#define SILTFS_INNER_PATH_H

#include "tools/target/target.h"

/* Sets what an open image's target names. Whatever it passes stays referenced. */
int inner_path_find(struct target *target, const char *path);

#endif
