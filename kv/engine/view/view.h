/* A view lists the stores that make up the whole. A published view never changes: maintenance
 * edits a copy and publishes that, and a reader keeps the one it started with.
 *
 * Invariants:
 * 1. There is at least one range, the first starts at the lowest position, and starts ascend.
 * 2. A table lies within its range. Its HashStores come first, then a SortedStore, then history.
 * 3. Of two records of a key, the newer is in the later log, or else in the earlier table.
 * 4. `values` lists, by ascending id, the value segments that a table, a log's share or the
 *    forwarding points to, but for the logs' own.
 * 5. Only in a segment that is marked as shared do two records point to one value. */
#ifndef SILT_VIEW_H
#define SILT_VIEW_H

#include "kv/engine/view/range.h"
#include "kv/engine/view/timeline.h"
#include "kv/store/forwarding.h"
#include "kv/store/log/log_store.h"

enum { VIEW_LOGS_MAX = 8 };

struct value_segment {
    struct segment *segment;
    uint64_t used_bytes; /* by the tables, with a value counted for each record that points to it */
    uint64_t live_bytes; /* at least those that are needed */

    /* Only a census can tell how much of a shared segment is live. These are what the last one
     * found, and how much of that may have died since. */
    uint64_t counted_bytes;
    uint64_t doubted_bytes;
    bool is_shared; /* as the segment was marked when these were settled */
};

struct view {
    _Atomic uint32_t references;
    _Atomic uint32_t *counter; /* of the store's views */

    size_t log_count;
    struct log_store *logs[VIEW_LOGS_MAX]; /* oldest first */
    uint64_t converted_sequence;           /* of the last batch that is not in a log */

    struct timeline timeline;
    struct buffer ranges;
    struct buffer values;

    bool has_sharing;
    struct forwarding *forwarding; /* of the move that is under way, or null */
};

/* Where a reader stands. */
struct vantage {
    uint64_t at;       /* as timeline_visibility takes it */
    struct view *view; /* or null, for whichever is current */
};

#define VANTAGE_PRESENT ((struct vantage){AT_PRESENT, NULL})

/* Both return null if memory is short. A new view has no range yet. */
struct view *view_new(_Atomic uint32_t *counter);
struct view *view_copy(const struct view *view);

struct view *view_retain(struct view *view);
void view_release(struct view *view);

static inline size_t view_range_count(const struct view *view) {
    return view->ranges.size / sizeof(struct range);
}

static inline struct range *view_range(const struct view *view, size_t index) {
    return (struct range *)(void *)view->ranges.data + index;
}

static inline size_t view_value_count(const struct view *view) {
    return view->values.size / sizeof(struct value_segment);
}

static inline struct value_segment *view_value(const struct view *view, size_t index) {
    return (struct value_segment *)(void *)view->values.data + index;
}

size_t view_frozen_count(const struct view *view);
size_t view_damaged_count(const struct view *view); /* of tables */
size_t view_find_range(const struct view *view, struct position position);

static inline struct range *view_range_of(const struct view *view, struct position position) {
    return view_range(view, view_find_range(view, position));
}

/* Whether a range may hold records that were rolled back. */
bool view_has_voided(const struct view *view, const struct range *range);

bool view_has_sorted_filters(const struct view *view);

/* Null if it is not among `values`. */
struct value_segment *view_find_values(const struct view *view, uint64_t id);

/* The same, but it may be a log's. */
struct segment *view_find_segment(const struct view *view, uint64_t id);

/* Whether a log has shares that point into a segment. It needs the edit lock. */
bool view_is_lending(const struct view *view, uint64_t id);

/* Marks the segments that replayed logs have shares in. */
void view_mark_lenders(const struct view *view);

/* Lists the dictionaries that it stores, each once, as `struct dictionary *`. */
int view_list_dictionaries(const struct view *view, struct buffer *list);

static inline size_t dictionaries_count(const struct buffer *list) {
    return list->size / sizeof(struct dictionary *);
}

static inline struct dictionary **dictionaries_of(const struct buffer *list) {
    return (struct dictionary **)(void *)list->data;
}

/* Its place in the list, or the list's length. */
size_t dictionaries_find(const struct buffer *list, const struct dictionary *dictionary);

/* Decodes a RECORD_POINTER's value, and finds the segment, a log's or not, that it points into. */
int view_resolve(const struct view *view, struct slice encoded, struct value_pointer *pointer,
                 struct segment **segment);

/* ---- Editing a view that is not published ---- */

/* Returns the new, empty range, or null. */
struct range *view_insert_range(struct view *view, size_t index, struct position start);

/* Retains the segment. */
int view_add_values(struct view *view, struct segment *segment);
void view_drop_oldest_log(struct view *view);

/* Ends an edit: drops empty ranges, spent voids and unused value segments, and counts the live
 * bytes of the rest. -EBADMSG if a table points to a segment that is not there. */
int view_settle(struct view *view);

/* The same, but it keeps all value segments, since logs that are yet to be replayed may need them.
 */
int view_settle_decoded(struct view *view);

#endif
