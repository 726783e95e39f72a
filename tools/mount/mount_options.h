/* The words of `-o`. */
#ifndef SILTFS_MOUNT_OPTIONS_H
#define SILTFS_MOUNT_OPTIONS_H

#include "fs/daemon.h"

struct daemon_options mount_options_default(void);

/* Applies a comma-separated list, which it takes apart. Explains a bad word and returns false. */
bool mount_options_parse(char *list, struct daemon_options *options);

/* The same for one word. If `sloppy`, an unknown one is passed over. */
bool mount_options_apply(const char *word, bool sloppy, struct daemon_options *options);

/* Makes the mount read-only or nosuid where nothing else makes sense. Explains, and returns false,
 * if an option is not for this kind of image. */
bool mount_options_fit(struct daemon_options *options, const char *image);

#endif
