/* Whether an image is in use: mounted, and not only still being closed, or as input or output. */
#ifndef SILTFS_IMAGE_USE_H
#define SILTFS_IMAGE_USE_H

#include <stdbool.h>
#include <stdint.h>

/* Whether it names a bucket or a URL, and so no file of this host. */
bool image_is_distant(const char *image);

/* What opening it gives, with nothing said or asked: -ENOKEY if it is encrypted. */
int image_probe(const char *image);

/* Whether that shows it to be a siltfs image. One that is in use or damaged is not known. */
bool image_is_known(const char *image);

/* umount(8) returns before the daemon has closed the image, so the next command waits. It does not
 * wait for a bucket's writer that is still mounted. */
uint32_t image_lock_wait_ms(const char *image);

/* If a live mount keeps the image from being opened, says where and returns true. Of a bucket only
 * the library can tell that. */
bool image_refuse_mounted(const char *image, bool to_write);

/* The same, for a command that could be given the mount instead. */
bool image_refuse_target(const char *image, bool to_write);

/* If --takeover has been given for anything but writing to a bucket, says so and returns true. */
bool image_refuse_takeover(const char *image, bool to_write, bool takeover);

/* For a command that would do other work before it tried to write. If the image is on a web server,
 * says that it is read-only and returns true. */
bool image_refuse_url(const char *image);

/* error_spell for an image or a path in a mount, which knows what errors mean for a URL. */
const char *image_error_spell(const char *name, int error);

/* Whether a descriptor reaches the image's own bytes, by any name or through a loop device. */
bool image_is_behind(const char *image, int fd);

/* If stdout is the image, says so and returns true. */
bool image_refuse_output(const char *image);

#endif
