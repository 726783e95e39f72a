/* Checking and repairing a file system that nobody else has open, and scrubbing one that is in use.
 * Paths are raw bytes. */
#ifndef SILTFS_CHECK_H
#define SILTFS_CHECK_H

#include "meta/base/progress.h"
#include "meta/meta.h"

struct check_options {
    /* Hears each problem from a check, and each step that a user should know of from a repair. */
    void (*say)(void *context, const char *path, const char *message);
    progress_visitor *progress; /* or null; it cannot end the work */
    void *context;
    uint32_t uid, gid; /* for the root directory, if its own are lost */
};

struct check_result {
    uint64_t files;
    uint64_t repairable; /* problems whose repair loses nothing */
    uint64_t losses;
};

/* Only reads. Memory is a few bits per inode, a word per hard-linked file, and the entries of the
 * subdirectories along one path. */
int check_run(struct silt *db, const struct check_options *options, struct check_result *result);

/* Checks and repairs until nothing is wrong, or gives -EUCLEAN. It may be cut off at any point and
 * run again. Until it ends, no damaged file reads as whole, and the image is marked. */
int check_repair(struct silt *db, const struct check_options *options);

struct scrub_item {
    const char *name; /* of an entry, or null for the inode itself */
    bool damaged;
    uint64_t child; /* if not 0, the entry's inode has items of its own to scrub */
};

/* Returns false to end the step after this item. */
typedef bool scrub_visitor(void *context, const struct scrub_item *item);

/* Start it zeroed. */
struct scrub_place {
    uint64_t resume;
    uint64_t bytes; /* of the names and values that the last step read */
};

/* Reads some of an inode's items, and visits those of note. Returns 1 if there are more. */
int scrub_inode(struct silt *db, uint64_t ino, struct scrub_place *place, scrub_visitor *visit,
                void *context);

#endif
