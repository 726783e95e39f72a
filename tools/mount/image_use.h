/* Whether an image is in use: mounted, and not only still being closed, or as input or output. */
#ifndef SILTFS_IMAGE_USE_H
#define SILTFS_IMAGE_USE_H

#include <stdbool.h>

/* umount(8) returns before the daemon has closed the image, so the next command waits. */
enum { IMAGE_LOCK_WAIT_MS = 10000 };

/* If a live mount keeps the image from being opened, says where and returns true. */
bool image_refuse_mounted(const char *image, bool to_write);

/* The same, for a command that could be given the mount instead. */
bool image_refuse_target(const char *image, bool to_write);

/* Whether a descriptor reaches the image's own bytes, by any name or through a loop device. */
bool image_is_behind(const char *image, int fd);

/* If stdout is the image, says so and returns true. */
bool image_refuse_output(const char *image);

#endif
