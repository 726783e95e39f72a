/* A file that gets its name only once it is whole and durable. Until then whatever has that name
 * stays as it is. Functions that fail have said why. */
#ifndef SILTFS_WHOLE_FILE_H
#define SILTFS_WHOLE_FILE_H

#include <limits.h>
#include <stdbool.h>

struct whole_file {
    int fd;
    const char *name;
    int directory_fd;
    char leaf[NAME_MAX + 1];
    char draft[sizeof ".siltfs-0123456789abcdef"];
    bool has_draft; /* it goes by that name so far */
};

/* It takes the permissions of a file that it is to replace. A symbolic link is followed. */
bool whole_file_open(struct whole_file *file, const char *name);

/* Returns whether it has been kept. */
bool whole_file_close(struct whole_file *file, bool keeps);

#endif
