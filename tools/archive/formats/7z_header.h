/* As much of a 7-Zip header as it takes to reach the names and attributes. */
#ifndef SILTFS_ARCHIVE_7Z_HEADER_H
#define SILTFS_ARCHIVE_7Z_HEADER_H

#include "tools/archive/input/input.h"
#include "tools/archive/unpack/catalog.h"

enum { SEVEN_ZIP_START_BYTES = 32 };

/* Adds the members in order, or nothing if they have no names. Sets the position where the archive
 * ends. */
int seven_zip_list(struct input *input, struct catalog *catalog, uint64_t *end);

#endif
