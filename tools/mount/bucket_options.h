/* The words of `-o` that only a bucket takes, or else an image on a web server. */
#ifndef SILTFS_BUCKET_OPTIONS_H
#define SILTFS_BUCKET_OPTIONS_H

#include "fs/daemon.h"

struct bucket_option {
    const char *name;
    bool (*apply)(const char *value, struct daemon_options *options); /* false for a bad value */
    const char *expected;
    bool suits_url;
};

/* The list ends with a null name. */
extern const struct bucket_option bucket_options[];

#endif
