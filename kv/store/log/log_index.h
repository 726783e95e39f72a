/* The LogStore's index: for each key, where its newest record is.
 *
 * Gets go through a partial-key cuckoo table. Scans go through an ordering that is brought up to
 * date only when one asks. Names are kept in memory, so that an overwrite needs no read to tell
 * itself from a hash collision. Values never are.
 *
 * One thread at a time may reserve and put. Any thread may read meanwhile. */
#ifndef SILT_LOG_INDEX_H
#define SILT_LOG_INDEX_H

#include "kv/silt.h"
#include "kv/store/record.h"

struct log_index;

struct log_location {
    uint32_t offset;
    uint32_t size;
    enum record_kind kind;
};

struct log_change {
    struct key key;
    struct log_location location;
};

/* A copy of one entry, whose name points into its own storage. */
struct log_entry {
    struct key key;
    struct log_location location;
    uint8_t name_storage[SILT_NAME_MAX];
};

struct log_index *log_index_new(void);
void log_index_free(struct log_index *index);
uint32_t log_index_count(const struct log_index *index);
uint64_t log_index_memory_bytes(struct log_index *index);

/* Fills an empty index from one that no longer changes. If that fails, it can only be freed. */
int log_index_copy(struct log_index *index, const struct log_index *from);

/* Makes room, so that a put of this much cannot fail. */
int log_index_reserve(struct log_index *index, uint64_t count, uint64_t name_bytes);

/* Starts fetching the memory that a put will touch. */
void log_index_expect(const struct log_index *index, struct position position);

/* The same, for a reader. */
void log_index_expect_find(struct log_index *index, struct position position);

/* Readers see all of the changes or none. */
void log_index_put(struct log_index *index, const struct log_change *changes, size_t count);

bool log_index_find(struct log_index *index, const struct key *key, struct log_location *location);

/* Copies out the first entry that is not before `key`, or with `exclusive` the first after it.
 * `key` may be the entry's own. Returns 1, 0 if there is none, or -ENOMEM. */
int log_index_seek(struct log_index *index, const struct key *key, bool exclusive,
                   struct log_entry *entry);

/* A new index of the entries that lie from `offset` on and are not local, or null. */
struct log_index *log_index_excerpt(struct log_index *index, uint64_t offset);

/* For an index that no longer changes: its entries' numbers in key order, to be freed, or null.
 * None of these makes a reader wait. */
uint32_t *log_index_sort(const struct log_index *index);
struct log_change log_index_at(const struct log_index *index, uint32_t number);

void log_index_prefetch(const struct log_index *index, uint32_t number);

#endif
