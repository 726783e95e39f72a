/* Writing streams of members as files under one directory, and nowhere else. A file is only ever
 * made anew, so nothing is written through a link of either kind. Failures have been explained. */
#ifndef SILTFS_EXTRACTION_H
#define SILTFS_EXTRACTION_H

#include <pthread.h>
#include <stdatomic.h>

#include "meta/base/number_map.h"
#include "meta/item/member.h"
#include "tools/extract/confine.h"

/* Set the first group, initialize the lock, and zero the rest. */
struct extraction {
    const char *name;
    int top_fd;
    bool owns_top;     /* so that it gets the attributes of "." */
    bool may_inherit;  /* some directory there may have a default ACL */
    bool replaces;     /* what has a member's name, other than a directory */
    struct stat spare; /* the source, which is never replaced or entered */

    _Atomic uint64_t files, bytes;
    _Atomic uint64_t failures;
    atomic_bool has_warned;

    pthread_mutex_t lock;
    struct buffer directories, directory_offsets; /* members, whose attributes come last */
    struct buffer links;
    struct number_map absent; /* the hashes of paths that were left out */
};

/* One for each thread, but that any may bring it pieces. */
struct extractor {
    struct extraction *extraction;
    struct confine confine;
    struct spot spot;
    int fd;              /* of a file that comes in pieces, or -1 */
    struct buffer start; /* its member */
    atomic_int piece_error;
    uint64_t files, bytes;
};

struct extractor extractor_new(struct extraction *extraction);

/* A member_visitor, for an extractor. It gives -ECANCELED if no other member would fare better. */
int extractor_add(void *context, const struct member *member);

/* A file that lacks its end is removed. */
void extractor_end(struct extractor *extractor);

/* Names a member as left out. Returns 0. */
int extraction_leave_out(struct extraction *extraction, struct slice path, const char *reason);

/* Once the extractors have ended: makes the hard links, finishes the directories, and frees all. */
void extraction_end(struct extraction *extraction);

#endif
