/* The part of a view that says what sequence numbers mean: which are snapshots, which were rolled
 * back, and which are a draft.
 *
 * Invariant: each of those boundaries lies between two logs. So a log, whose index keeps only the
 * newest version of a key, is wholly visible to a reader or not at all. */
#ifndef SILT_TIMELINE_H
#define SILT_TIMELINE_H

#include "kv/store/visibility.h"

/* Start it zeroed. */
struct timeline {
    struct buffer snapshots; /* oldest first */
    struct buffer voids;     /* ascending */
    uint64_t rollbacks;
    bool has_draft;
    uint64_t draft_base; /* the last batch before it */
};

static inline size_t timeline_count(const struct timeline *timeline) {
    return timeline->snapshots.size / sizeof(struct silt_snapshot_info);
}

static inline struct silt_snapshot_info *timeline_at(const struct timeline *timeline,
                                                     size_t index) {
    return (struct silt_snapshot_info *)(void *)timeline->snapshots.data + index;
}

/* What plain reads see, and everything that has not been rolled back, a draft included. */
#define AT_PRESENT (UINT64_MAX - 1)
#define AT_LATEST UINT64_MAX

/* What a reader sees `at` one of those, or at the sequence number of a snapshot. */
static inline struct visibility timeline_visibility(const struct timeline *timeline, uint64_t at) {
    uint64_t present = timeline->has_draft ? timeline->draft_base : AT_LATEST;
    return (struct visibility){at == AT_PRESENT ? present : at,
                               (const struct void_span *)(void *)timeline->voids.data,
                               timeline->voids.size / sizeof(struct void_span)};
}

int timeline_copy(struct timeline *to, const struct timeline *from);
void timeline_destroy(struct timeline *timeline);

/* Null if there is none. */
struct silt_snapshot_info *timeline_find(const struct timeline *timeline, const char *name);

int timeline_add(struct timeline *timeline, const struct silt_snapshot_info *snapshot);
void timeline_remove(struct timeline *timeline, struct silt_snapshot_info *snapshot);

/* Rolls back the latest batches, which ends any draft. */
int timeline_void(struct timeline *timeline, struct void_span span);

/* The highest sequence number that it mentions. */
uint64_t timeline_reach(const struct timeline *timeline);

void timeline_encode(const struct timeline *timeline, struct buffer *out);
int timeline_decode(struct timeline *timeline, struct cursor *cursor);

#endif
