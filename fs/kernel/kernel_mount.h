/* One mount in the kernel's table. Its path says little about it: a mount can be moved, covered,
 * or detached and replaced by another. Nothing here sends a request to the mount itself. */
#ifndef SILTFS_KERNEL_MOUNT_H
#define SILTFS_KERNEL_MOUNT_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Both numbers are used again once the file system is gone. */
struct kernel_mount {
    uint64_t id; /* 0 if unknown, as before Linux 5.8 */
    dev_t device;
    const char *path; /* where it was found, and is sought if there is no /proc */
};

/* The mount that a path leads to. A final symbolic link is not followed. The path is kept. */
int kernel_mount_at(const char *path, struct kernel_mount *mount);

/* Without both ids, it cannot tell a mount from its bind mounts. */
bool kernel_mount_equals(struct kernel_mount one, struct kernel_mount other);

/* Unmounts it lazily, wherever it is now. -ENOENT if it is not in the table, and -EBUSY if another
 * mount hides it. */
int kernel_mount_detach(struct kernel_mount mount);

/* Has the kernel drop all of the file system's names and inodes that are not in use. Needs root. */
int kernel_mount_shrink(struct kernel_mount mount);

/* Sets how far the kernel reads ahead in a file. Needs root. The answer to INIT can only lower it.
 */
int kernel_mount_set_readahead(struct kernel_mount mount, uint32_t bytes);

/* Decodes a path as the kernel's table spells it. */
void kernel_mount_unescape(const char *field, char path[PATH_MAX]);

#endif
