/* The owner and the group that a mount shows for every file, in place of those that are stored. */
#ifndef SILTFS_SHOWN_OWNER_H
#define SILTFS_SHOWN_OWNER_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

struct shown_owner {
    bool has_uid, has_gid;
    uint32_t uid, gid;
};

static inline void shown_owner_apply(struct shown_owner owner, struct stat *attributes) {
    attributes->st_uid = owner.has_uid ? owner.uid : attributes->st_uid;
    attributes->st_gid = owner.has_gid ? owner.gid : attributes->st_gid;
}

#endif
