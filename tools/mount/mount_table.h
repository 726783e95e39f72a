/* Finding siltfs mounts in the kernel's table. Nothing here asks a daemon, which may be dead. */
#ifndef SILTFS_MOUNT_TABLE_H
#define SILTFS_MOUNT_TABLE_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum { MOUNT_OPTIONS_BYTES = 256 };

struct mount_entry {
    uint64_t id;
    dev_t device;
    bool is_siltfs;
    bool read_only;       /* the file system */
    bool refuses_changes; /* that, or this one mount of it */
    char directory[PATH_MAX];
    char image[PATH_MAX];
    char options[MOUNT_OPTIONS_BYTES]; /* of the file system, and not of this one mount */
};

/* The topmost mount of any type on an absolute path with no symbolic links in it. */
bool mount_table_find_directory(const char *directory, struct mount_entry *entry);

/* The mount of any type that such a path lies in. */
bool mount_table_find_holder(const char *path, struct mount_entry *entry);

/* A mount of any type that can be reached further down than such a path. */
bool mount_table_find_below(const char *path, struct mount_entry *entry);

/* Whether the table has an earlier mount of the same file system. */
bool mount_table_has_earlier(const struct mount_entry *entry);

/* A mount of any type whose source is this block device. */
bool mount_table_find_block_device(dev_t device, struct mount_entry *entry);

/* A mount of any type that reaches the same bytes by another name, because one or both of the
 * image and its source are loop devices over the start of a file. */
bool mount_table_find_alias(const char *image, struct mount_entry *entry);

/* These find siltfs mounts only. An image may be a bucket's URL. */
bool mount_table_find_device(dev_t device, struct mount_entry *entry);
bool mount_table_find_image(const char *image, struct mount_entry *entry);

/* One that passes a test, which may be null. */
typedef bool mount_filter(const struct mount_entry *entry);
bool mount_table_find_bucket(const char *url, mount_filter *filter, struct mount_entry *entry);

bool mount_entry_has_option(const struct mount_entry *entry, const char *word);

#endif
