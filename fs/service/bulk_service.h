/* The far end of a channel. A request is {"version", "command", "ino", "parent", "name", "uid",
 * "gid"}, with the name's bytes as a list of numbers. An answer with "errno" is a failure. */
#ifndef SILTFS_BULK_SERVICE_H
#define SILTFS_BULK_SERVICE_H

#include "fs/core/filesystem.h"

/* Serves one request, and shuts the connection down. The descriptor stays the caller's. */
void bulk_serve(const struct filesystem *fs, int fd);

#endif
