/* One round of the shipper, and the state that lasts from one to the next. */
#ifndef SILT_BUCKET_ROUND_H
#define SILT_BUCKET_ROUND_H

#include "kv/bucket/cargo.h"
#include "kv/bucket/garbage.h"

struct shipper {
    struct worker *thread;
    struct pack_id next_pack;
    struct collector collector;

    bool needs_root; /* news alone would not tell all */
    bool leaves_waste;
    bool has_signed_off;
    bool is_state_stale;
    uint64_t landed_ms, rest_until_ms, collector_rest_until_ms;
    uint64_t seen_changes, seen_ms; /* when the count of changes last moved */
    uint64_t tidying;               /* the request that is being served */

    /* What the unconfirmed commit stands for. */
    uint64_t changes, generation;
    bool signs_off;

    bool is_awaited; /* under the bucket's lock: since the last step began */
};

static inline void shipper_reach(struct bucket *bucket, enum goal goal, uint64_t count) {
    pthread_mutex_lock(&bucket->lock);
    bucket->done[goal] = count;
    pthread_cond_broadcast(&bucket->progress);
    pthread_mutex_unlock(&bucket->lock);
}

/* These give -EAGAIN if they should be made again at once. */

/* Brings the bucket up to the present. If only the commit itself fails, it stays unconfirmed. */
int round_commit(struct bucket *bucket);

/* Sends the unconfirmed commit, which must come before any other round. */
int round_land(struct bucket *bucket);

/* Uploads packs that a later commit will name. */
int round_ship_ahead(struct bucket *bucket, enum cargo_kind kind);

#endif
