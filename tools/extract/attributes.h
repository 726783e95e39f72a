/* Giving a new file the owner, mode, extended attributes and times of its member. */
#ifndef SILTFS_EXTRACT_ATTRIBUTES_H
#define SILTFS_EXTRACT_ATTRIBUTES_H

#include "meta/item/member.h"
#include "tools/extract/confine.h"

/* The first thing that could not be given. */
struct shortfall {
    int error; /* 0 if there is none */
    const char *what;
};

/* `fd` is -1 for what is neither a regular file nor a directory, since opening that could have
 * effects. Owners are kept only for root, and no file gains rights by what it is not given. */
struct shortfall attributes_restore(const struct spot *spot, int fd, const struct member *member);

/* Comes before that, where a new file may inherit ACLs from its directory. */
void attributes_drop_acls(const struct spot *spot, int fd, uint32_t mode);

/* Whether it is the place or the user that has no way to hold it, and so alike for many files. */
bool shortfall_is_general(struct shortfall shortfall);

#endif
