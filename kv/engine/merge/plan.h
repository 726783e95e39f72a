/* Choosing what to merge next. These only look at the view. */
#ifndef SILT_PLAN_H
#define SILT_PLAN_H

#include "kv/engine/merge/geometry.h"
#include "kv/engine/merge/merge.h"
#include "kv/engine/version/retention.h"

/* Urgencies, in percent. Writers wait for merges that are overdue. */
enum { MERGE_DUE = 100, MERGE_OVERDUE = 150 };

/* This many HashStores of about one size are merged into one. */
enum { PILE_FAN_IN = 28 };

/* Piles may always hold this many logs' worth of keys. */
enum { PILE_FLOOR_LOGS = 2 };

enum { PLAN_MERGES_MAX = 32 };

struct plan {
    size_t count;
    struct merge merges[PLAN_MERGES_MAX];
};

/* Plans the merge of the range with the most pending data, and returns its urgency. Small merges
 * that are due come with it, to share its commit. */
uint64_t plan_pending(const struct view *view, const struct geometry *geometry, struct plan *plan);

/* Plans the full merge that probably frees most, among those that may free at least `percent` of
 * what they write. With 0 it is any range that has anything to lose. */
bool plan_cleaning(const struct view *view, const struct retention *retention, uint64_t percent,
                   struct merge *merge);

/* Plans a merge that moves values out of the emptiest segments, among those of which at least
 * `percent`, and at least a grain, is dead. */
bool plan_collection(const struct view *view, const struct geometry *geometry, uint64_t percent,
                     struct merge *merge);

/* Lists some shared segments of which at least `percent` may be dead, though that is not known. */
void plan_census(const struct view *view, uint64_t percent, struct buffer *segments);

/* Plans the merge of a range that may have old pointers to values that the view's forwarding has
 * moved. */
bool plan_forwarding(const struct view *view, struct merge *merge);

/* Plans to join neighbours that are each at most `percent` of the size at which a range splits, and
 * together at most twice that. */
bool plan_join(const struct view *view, const struct geometry *geometry, uint64_t percent,
               struct merge *merge);

/* The inputs of the merges that ranges need for their own sake. */
uint64_t plan_backlog_bytes(const struct view *view, const struct geometry *geometry);

/* Plans a merge that moves values out of one segment. */
bool plan_eviction(const struct view *view, uint64_t segment, struct merge *merge);

#endif
