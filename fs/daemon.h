/* The life of a mount, from opening the image to closing it. */
#ifndef SILTFS_DAEMON_H
#define SILTFS_DAEMON_H

#include <limits.h>

#include "fs/core/shown_owner.h"
#include "kv/silt.h"

enum { ENDPOINTS_BYTES = 4096 };

struct daemon_options {
    const char *image; /* both absolute, or the first a bucket's URL */
    const char *directory;
    const char *snapshot; /* to show as the root, or null */
    struct silt_options store;
    uint64_t inodes_max; /* that the kernel may hold; 0 for the default */
    bool allow_other, allow_root, suid, dev, exec, sync, dirsync;
    struct shown_owner shown_owner;

    const char *bucket_option; /* the name of one that was given and needs a bucket, or null */
    const char *remote_option; /* likewise, of one that a URL will do for too */
    bool has_refresh;
    uint32_t refresh_ms; /* between a reader's looks for news, or 0 for never */
    char cache_directory[PATH_MAX], endpoints[ENDPOINTS_BYTES]; /* for `store`; or empty */

    /* Called once programs can use the mount. */
    void (*mounted)(void *context);
    void *context;
};

/* Serves the mount until it is unmounted, or SIGTERM, SIGINT or SIGHUP comes. The process must
 * have no other threads. Every failure has gone to the store's reporter. */
int daemon_run(const struct daemon_options *options);

#endif
