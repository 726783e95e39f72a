/* The hint is an object with a fixed name, which has the number of a recent root. It is how a
 * reader finds the commits without listing them, and how it learns that it has been left behind.
 *
 * Invariants:
 * 1. It only moves forward, since it is replaced on condition that it is still the one that was
 *    read. So neither a writer that has slept nor a request that arrives late can set it back.
 * 2. No commit from its number on has been deleted. */
#ifndef SILT_BUCKET_HINT_H
#define SILT_BUCKET_HINT_H

#include "kv/bucket/remote.h"

/* Start it zeroed. */
struct hint {
    bool is_known;   /* as it was last read or written */
    uint64_t number; /* 0 if it is missing or damaged */
    struct object_tag tag;
};

int hint_read(struct remote *remote, struct hint *hint, enum persistence persistence);

/* Replaces the one that is known. -EEXIST if it is another by now. */
int hint_write(struct remote *remote, struct hint *hint, uint64_t number);

/* Gives the number of the newest commit, or 0 if there is no hint. -EAGAIN if that keeps moving. */
int hint_follow(struct remote *remote, uint64_t *number);

#endif
