/* What one round of the shipper uploads: choosing it, dividing it into packs, and sending those.
 *
 * A large segment gets packs of its own, which die with it. Small ones share a pack, and what is
 * left of one that is mostly dead is moved to another. The smallest travel inside the commit. */
#ifndef SILT_BUCKET_CARGO_H
#define SILT_BUCKET_CARGO_H

#include "kv/bucket/bucket_private.h"

enum cargo_kind {
    CARGO_ROOT,  /* for a root commit, which can refer to no earlier commit's literals */
    CARGO_NEWS,  /* what the logs have gained */
    CARGO_EARLY, /* large segments that are finished, ahead of any commit */
    CARGO_ALL,   /* everything that frees room, likewise */
};

/* Start it zeroed. */
struct cargo {
    struct buffer parcels; /* where each piece will be: by pack, and then the literals */
    size_t sent;           /* how many are there */
    bool has_packs;
    bool leaves_waste; /* there was more to move than one round should */
};

/* Needs the lock. It has the shipper hold the segments: those of the root, for a commit. New packs
 * are named after `next`, and enter the catalog at once, so that none can be forgotten. */
int cargo_plan(struct bucket *bucket, enum cargo_kind kind, struct pack_id *next,
               struct cargo *cargo);

static inline size_t cargo_count(const struct cargo *cargo) {
    return cargo->parcels.size / sizeof(struct parcel);
}

static inline const struct parcel *cargo_parcels(const struct cargo *cargo) {
    return (const struct parcel *)(void *)cargo->parcels.data;
}

/* Sends the next few packs, or else takes in the literals, and puts them in the catalog. */
int cargo_send_some(struct bucket *bucket, struct cargo *cargo);

/* Needs the lock. Whether enough has piled up for CARGO_EARLY. */
bool cargo_is_piling_up(const struct bucket *bucket);

#endif
