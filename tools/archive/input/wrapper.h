/* The rarer things that an archive comes wrapped in, which libarchive or a program takes off:
 * compress, rpm, uuencode, lzop, lrzip and grzip. Each runs to the end of its input. */
#ifndef SILTFS_ARCHIVE_WRAPPER_H
#define SILTFS_ARCHIVE_WRAPPER_H

#include "tools/archive/input/input.h"

/* Returns null if the bytes start like none. */
const struct wrapper *wrapper_find(struct slice head);

/* uuencode may follow any text, so look for it when nothing else fits. */
const struct wrapper *wrapper_find_in_text(struct slice head);

int wrapper_open(const struct wrapper *wrapper, struct input *wrapped, struct input *plain);

#endif
