/* The maintainer's state, and the steps that its callers choose among. All need the edit lock.
 *
 * A step returns 1 if it did something, 0 if there was nothing to do, or an error. */
#ifndef SILT_MAINTAINER_PRIVATE_H
#define SILT_MAINTAINER_PRIVATE_H

#include "kv/engine/merge/merge.h"

struct maintainer {
    struct manifest *manifest;
    struct writer *writer;
    struct versions *versions;
    struct cache *cache;
    struct storage *storage;
    const struct silt_options *options;

    /* Any thread may read these. */
    _Atomic uint64_t last_log_value_bytes;
    _Atomic uint64_t user_bytes_at_rest; /* when the store was last idle, or compacted */
    _Atomic uint64_t conversions;
    _Atomic uint64_t merges;
    atomic_bool is_packing; /* values are then collected only for want of space */

    /* The background thread's. */
    struct worker *thread;
    bool is_in_background;  /* it has the edit lock */
    uint64_t seen_sequence; /* and when it was first seen, to tell idleness */
    uint64_t seen_ms;
    uint64_t merges_when_trimmed;
};

/* In percent: how much a merge must promise to free, and how dead a value segment must be. */
enum {
    CLEAN_WHEN_IDLE = 12,
    COLLECT_WHEN_BUSY = 60,
    COLLECT_WHEN_IDLE = 25,
    COLLECT_WHEN_FULL = 3
};

/* In percent of the size at which a range splits: how small neighbours must be to be joined. The
 * result is at most half of that size, and so far from splitting again. */
enum { JOIN_WHEN_BUSY = 3, JOIN_WHEN_IDLE = 25 };

static inline const struct view *current_view(const struct maintainer *maintainer) {
    return manifest_view(maintainer->manifest);
}

static inline struct geometry current_geometry(const struct maintainer *maintainer) {
    return maintainer_geometry(maintainer, current_view(maintainer));
}

/* Takes the edit lock, whatever it returns. */
int maintainer_lock(struct maintainer *maintainer);

/* Each adds a log, or fails. The usual one leaves the reserve alone, and is large enough for the
 * batch if there is one. */
int maintainer_add_log(struct maintainer *maintainer, struct log_shape shape,
                       uint64_t reserve_bytes);
int maintainer_add_usual_log(struct maintainer *maintainer, const struct silt_batch *batch);

/* The steps. Their numbers are as plan.h takes them. */
int maintainer_merge_pending(struct maintainer *maintainer, uint64_t urgency);
int maintainer_clean(struct maintainer *maintainer, uint64_t percent);
int maintainer_collect(struct maintainer *maintainer, uint64_t percent);
int maintainer_count(struct maintainer *maintainer, uint64_t percent);
int maintainer_join(struct maintainer *maintainer, uint64_t percent);

/* merge_run_all, as a step. */
int maintainer_merge(struct maintainer *maintainer, const struct merge *merges, size_t count);

/* A step towards emptying a planned merge's victims, shared or not. No move may be under way. */
int maintainer_evict(struct maintainer *maintainer, const struct merge *merge);

/* Stores one of the view's dictionaries afresh. */
int maintainer_store_dictionary(struct maintainer *maintainer, struct dictionary *dictionary);

/* Does the next overdue merge, or else converts a frozen log if there are more than `frozen_max`.
 */
int maintainer_catch_up(struct maintainer *maintainer, size_t frozen_max);

/* Gives back all free space but the reserve and `spare_bytes`. */
void maintainer_trim(struct maintainer *maintainer, uint64_t spare_bytes);

#endif
