/* Progress through the members of a tree that is being read out. */
#ifndef SILTFS_TREE_METER_H
#define SILTFS_TREE_METER_H

#include <stdatomic.h>

#include "meta/item/member.h"
#include "tools/target/target.h"

/* Set the activity, and zero the rest. */
struct tree_meter {
    const char *activity;
    uint64_t total;
    _Atomic uint64_t done, files, bytes;
};

/* If progress is shown, this first counts the tree. */
void tree_meter_start(struct tree_meter *meter, const struct target *target);

/* Any thread may call it. */
void tree_meter_count(struct tree_meter *meter, const struct member *member);

#endif
