/* Extracting members into one directory, as tar would. Here a member's path is just its name. */
#ifndef SILTFS_EXTRACT_H
#define SILTFS_EXTRACT_H

#include "meta/bulk/bulk.h"

/* A referenced directory that an import is filling. */
struct destination {
    struct meta *meta;
    const struct bulk_observer *observer;
    uint64_t ino;

    /* When the import began. A directory that has changed since keeps its modification time, which
     * may be the one that its own member gave it. */
    struct timespec since;
};

/* The inode that has a name just now, or 0. */
uint64_t destination_peek(const struct destination *into, struct slice name);

/* Makes new files of a stream of members, in one batch. -EEXIST if any name is taken. A
 * MEMBER_START gives a file that is all one hole. */
int extract_new(const struct destination *into, struct slice members);

/* Makes a file or a directory, or brings the one that is there into line. Takes a reference on it,
 * and sets `status`. Returns 1 if it had to change anything. */
int extract_one(const struct destination *into, const struct member *member, struct stat *status);

/* Returns 1 if the name was not a link to that inode already. */
int extract_link(const struct destination *into, struct slice name, uint64_t ino);

/* These bring part of a referenced inode into line, and return 1 if it was not. */
int extract_data(struct meta *meta, uint64_t ino, uint64_t offset, struct slice data);
int extract_hole(struct meta *meta, uint64_t ino, uint64_t start, uint64_t end);
int extract_attributes(struct meta *meta, uint64_t ino, const struct member *member);

/* Removes a file, if it still has that name. */
void extract_undo(const struct destination *into, struct slice name, uint64_t ino);

#endif
