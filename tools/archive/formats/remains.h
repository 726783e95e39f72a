/* Finding what is left of a damaged archive, in bytes that would otherwise be passed over. */
#ifndef SILTFS_ARCHIVE_REMAINS_H
#define SILTFS_ARCHIVE_REMAINS_H

#include "tools/archive/input/input.h"

enum {
    REMAINS_OF_TAR = 1,
    REMAINS_OF_ZIP = 2,
    REMAINS_OF_OTHERS = 4, /* cpio or WARC, by words that a program may have in it too */
};

/* Moves the input to `end`, or as far as it goes, and returns what lay on the way. */
uint32_t remains_find(struct input *input, uint64_t end);

#endif
