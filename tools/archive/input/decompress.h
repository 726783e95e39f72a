/* A run of compressed frames, of one kind or several, as one input. */
#ifndef SILTFS_ARCHIVE_DECOMPRESS_H
#define SILTFS_ARCHIVE_DECOMPRESS_H

#include "tools/archive/input/input.h"

/* When `plain` has ended, `packed` is at the first byte that is neither a frame's nor zero. */
int decompress_open(struct input *packed, struct input *plain);

#endif
