/* The life of a mount, from opening the image to closing it. */
#ifndef SILTFS_DAEMON_H
#define SILTFS_DAEMON_H

#include "kv/silt.h"

struct daemon_options {
    const char *image; /* both absolute */
    const char *directory;
    const char *snapshot; /* to show as the root, or null */
    struct silt_options store;
    uint64_t inodes_max; /* that the kernel may hold; 0 for the default */
    bool allow_other, allow_root, suid, dev, exec, sync, dirsync;

    /* Called once programs can use the mount. */
    void (*mounted)(void *context);
    void *context;
};

/* Serves the mount until it is unmounted, or SIGTERM, SIGINT or SIGHUP comes. The process must
 * have no other threads. Every failure has gone to the store's reporter. */
int daemon_run(const struct daemon_options *options);

#endif
