/* Telling what the bytes at an input's position are. None of these moves it, unless it says so. */
#ifndef SILTFS_ARCHIVE_RECOGNIZE_H
#define SILTFS_ARCHIVE_RECOGNIZE_H

#include "tools/archive/unpack/unpacker.h"

/* By magic number, or null. */
const struct format *recognize_format(struct slice head);

/* Looks behind a program or other prefix. Returns 1 with the input at the archive, 0 if there is
 * none, or an error. */
int recognize_embedded(struct input *input, const struct format **format);

/* If it is a file system, a volume or a partitioned disk, sets the fault to say which. */
bool recognize_image(struct input *input);

#endif
