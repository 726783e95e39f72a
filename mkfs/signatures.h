/* The marks by which Linux knows other file systems, volumes and partition tables. */
#ifndef SILTFS_SIGNATURES_H
#define SILTFS_SIGNATURES_H

#include <stdbool.h>
#include <stdint.h>

/* If the image has such a mark, names it and returns true. */
bool signatures_refuse(const char *image);

/* Erases every mark from a block device, wherever it lies. Leaves alone a file, which formatting
 * empties, and a device under `needed_bytes`, which it refuses. If it fails it has said why. */
bool signatures_wipe(const char *image, uint64_t needed_bytes);

#endif
