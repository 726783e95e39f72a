/* mount -o remount: changes what the kernel enforces. The daemon goes on as it was started. */
#ifndef SILTFS_REMOUNT_H
#define SILTFS_REMOUNT_H

#include "fs/daemon.h"

/* Applies ro, suid, dev and exec, and warns of any other change that is asked for. A rehearsal only
 * checks. If it fails it has said why. */
bool remount_apply(const char *directory_name, const struct daemon_options *options, bool rehearse);

#endif
