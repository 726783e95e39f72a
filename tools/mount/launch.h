/* Starting a mount, for `siltfs mount` and mount.siltfs alike. */
#ifndef SILTFS_LAUNCH_H
#define SILTFS_LAUNCH_H

#include "fs/daemon.h"

enum launch_mode {
    LAUNCH_BACKGROUND, /* returns once the mount is usable */
    LAUNCH_FOREGROUND, /* returns once it has ended */
    LAUNCH_REHEARSAL,  /* checks the image and the directory, and mounts nothing */
};

enum launch_result {
    LAUNCH_DONE,
    LAUNCH_FAILED,
    LAUNCH_ABSENT, /* it failed, for a bucket or URL that is missing, out of reach or blank */
};

/* Returns the name in full, or null with errno set. As in fstab, UUID= and LABEL= stand for the
 * device that udev has linked to that name. */
const char *launch_find_image(const char *name, char path[PATH_MAX]);

/* Fills in the options' paths, wait, reporter and callback. If it fails it has said why. */
enum launch_result launch(const char *image_name, const char *directory_name,
                          const struct daemon_options *wanted, enum launch_mode mode);

#endif
