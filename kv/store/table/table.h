/* A table: an immutable segment of sorted blocks, followed by their index.
 *
 * A HashStore has a cuckoo filter after the index, so that a miss costs no read. A SortedStore has
 * one only on request, and otherwise costs almost no memory. The index and filter are read on first
 * use, and rebuilt from the blocks if they are damaged. Any thread may use a table. */
#ifndef SILT_TABLE_H
#define SILT_TABLE_H

#include "kv/segment/dictionary.h"
#include "kv/store/cache.h"
#include "kv/store/visibility.h"

struct table;

/* How many bytes of one value segment a table points to. */
struct value_use {
    uint64_t segment;
    uint64_t bytes;
};

struct table_summary {
    bool is_hash_store;
    bool is_history;      /* it lies under a SortedStore, and has older versions of its keys */
    uint64_t plain_bytes; /* of its names and values, wherever those lie */
    uint64_t data_bytes;
    uint64_t index_bytes;
    uint64_t filter_bytes;
    uint64_t ages_bytes;
    uint64_t cluster_bytes;
    uint64_t records;
    uint64_t tombstones;
    uint64_t newest_sequence;
    uint64_t pins; /* the snapshots before newest_sequence, when it was written */
    struct position first;
    struct position last;

    uint64_t value_bytes;
    size_t use_count;
    const struct value_use *uses; /* ascending */
};

struct table *table_retain(struct table *table);
void table_release(struct table *table);
const struct table_summary *table_summary(const struct table *table);
uint64_t table_bytes(const struct table *table);
uint64_t table_id(const struct table *table);
struct segment *table_segment(const struct table *table);

/* Whether it points into any of these value segments, which must ascend. */
bool table_uses(const struct table *table, const uint64_t *segments, size_t count);

/* Whether a read has found a damaged block in it since opening. */
bool table_is_damaged(const struct table *table);

/* Whether its stored index, filter or summary has been found wanting. A merge puts that right. */
bool table_has_bad_part(const struct table *table);

/* Counts losses. Other faults show in table_has_bad_part. */
int table_verify(struct table *table, struct silt_findings *findings);

void table_encode(const struct table *table, struct buffer *out);

/* Fails as segment_decode does. */
struct table *table_decode(const struct segment_env *env, struct cursor *cursor);

/* Stands for a whole group in a filter. No name hashes to it. */
static inline struct position group_marker(uint64_t group) {
    return (struct position){group, UINT64_MAX};
}

enum filter_answer { FILTER_NO, FILTER_MAYBE, FILTER_COLD };

/* Asks about a position_digest. No filter, or one that cannot be had, says maybe. Only an
 * `optional` one may be cold: not in memory, and with no room there. Returns a filter_answer, or an
 * error if it is out of reach. */
int table_ask_filter(struct table *table, uint64_t digest, bool optional);
void table_prefetch_filter(const struct table *table, uint64_t digest);

/* Whether it has a filter that lookups are to ask. Under a cap, a SortedStore's needs a grant. */
bool table_uses_filter(const struct table *table);
void table_grant_filter(struct table *table, bool is_granted);

/* Under a cap: evicts a clustered filter that essential parts need the room of, and with
 * `drops_unused` whatever has not been used since that was last done. */
void table_sweep(struct table *table, bool is_clustered, bool drops_unused);
uint64_t table_resident_bytes(struct table *table);

/* The part of its segment that has a group's blocks, which is empty if there are none. */
int table_find_group(struct table *table, uint64_t group, struct byte_range *blocks);

/* Tells storage which block a get of this position will read. */
void table_announce(struct table *table, struct position position);

/* Leaves the filter to the caller, as a scan does. Finds the newest record of a key that is
 * visible, whose value then lies in `bytes`. -ENOENT if there is none. */
int table_get(struct table *table, struct cache *cache, const struct visibility *visibility,
              const struct key *key, struct buffer *bytes, struct record *record);

/* The records of one group, from a position on. */
struct source *table_scan(struct table *table, struct cache *cache, struct position from);

/* Adds the plain contents of a block for each `stride_bytes` of them, and passes over damage. */
int table_sample(struct table *table, uint64_t stride_bytes, struct samples *samples);

/* All the records, read ahead and past the cache. After damage, either source goes on with the
 * next block if it is asked again. */
struct source *table_read_all(struct table *table);

/* The same, but it passes over blocks that have nothing newer than batch `since`. */
struct source *table_read_since(struct table *table, uint64_t since);

#endif
