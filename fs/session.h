/* Attaching a FUSE session to a directory. */
#ifndef SILTFS_SESSION_H
#define SILTFS_SESSION_H

#include "fs/daemon.h"
#include "fs/ops/ops.h"

/* Whether mounting has a chance. Says why not. */
int session_check_device(const struct silt_reporter *reporter);

/* Sets the mount's session, or says in one line why it cannot. */
int session_mount(struct mount *mount, const struct daemon_options *options);

/* Closes the device, and unmounts nothing. */
void session_close(struct mount *mount);

#endif
