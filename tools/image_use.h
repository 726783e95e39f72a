/* Telling an image that is mounted from one that is only still being closed. */
#ifndef SILTFS_IMAGE_USE_H
#define SILTFS_IMAGE_USE_H

#include <stdbool.h>

/* If a live mount keeps the image from being opened, says where and returns true. */
bool image_refuse_mounted(const char *image, bool to_write);

/* The same, for a command that could be given the mount instead. */
bool image_refuse_target(const char *image, bool to_write);

#endif
