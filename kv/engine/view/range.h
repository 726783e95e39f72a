/* A range: the keys from its start up to the next range's, as a pile of HashStores over one
 * SortedStore. Either may be missing. Older versions of the SortedStore's keys lie under it, in a
 * history table, where they cost readers of the present nothing. */
#ifndef SILT_RANGE_H
#define SILT_RANGE_H

#include "kv/store/table/cluster.h"

enum { RANGE_TABLES_MAX = 64 };

struct range {
    struct position start;
    size_t table_count;
    struct table *tables[RANGE_TABLES_MAX]; /* newest first */
};

/* Sets a mask of the tables that may hold a key, or with a group_marker any of a group. It costs at
 * most one read, unless filters have yet to be loaded. If it fails, the mask is empty. */
int range_candidates(const struct range *range, const struct visibility *visibility,
                     struct position position, uint64_t *mask);

/* Hints that its filters are about to be asked for this position. */
void range_prefetch(const struct range *range, struct position position);

/* table_get, on the candidates from newest to oldest. */
int range_get(const struct range *range, struct cache *cache, const struct visibility *visibility,
              const struct key *key, struct buffer *bytes, struct record *record);

/* Whether a reader may find anything in a range's history table, if it has one. */
bool range_needs_history(const struct range *range, const struct visibility *visibility);

/* Whether any of its tables points into one of these value segments, which must ascend. */
bool range_uses(const struct range *range, const uint64_t *segments, size_t count);

/* The HashStores from table number `first` down. */
struct pile range_pile(const struct range *range, size_t first);

/* Null if it has none. */
struct table *range_sorted_store(const struct range *range);

/* What its newest `count` tables take. */
uint64_t range_bytes(const struct range *range, size_t count);

/* What the blocks of all its tables take. */
uint64_t range_data_bytes(const struct range *range);

/* How many of the newest HashStores no cluster covers. */
size_t range_unclustered_count(const struct range *range);
size_t range_damaged_count(const struct range *range);

/* Takes over the table, as the range's newest. The range must have room. */
void range_push(struct range *range, struct table *table);
void range_drop_newest(struct range *range, size_t count);

#endif
