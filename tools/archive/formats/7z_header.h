/* As much of a 7-Zip header as it takes to reach the names. */
#ifndef SILTFS_ARCHIVE_7Z_HEADER_H
#define SILTFS_ARCHIVE_7Z_HEADER_H

#include "tools/archive/input.h"

enum { SEVEN_ZIP_START_BYTES = 32 };

/* Gives the members' names in order, in UTF-16LE and each ended by a zero, or nothing if they have
 * none. Sets the position where the archive ends. */
int seven_zip_read_names(struct input *input, struct buffer *names, uint64_t *end);

#endif
