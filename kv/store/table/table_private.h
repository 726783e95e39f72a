/* The table's state, shared by the files that write, load and read it. */
#ifndef SILT_TABLE_PRIVATE_H
#define SILT_TABLE_PRIVATE_H

#include <pthread.h>

#include "kv/segment/segment_reader.h"
#include "kv/store/table/table.h"
#include "kv/store/table/table_index.h"
#include "kv/store/table/table_memory.h"

/* What follows the blocks. The last two are never kept in memory. The ages say how much older than
 * the table's newest record each block's is. */
enum table_part { TABLE_INDEX, TABLE_FILTER, TABLE_AGES, TABLE_CLUSTER };

enum { CLUSTER_PAGE_BYTES = STORAGE_GRAIN_BYTES };

/* An index or a filter, in memory. */
struct loaded_part {
    struct buffer bytes; /* unsealed, or else fences */
    size_t seal_bytes;   /* at their start */
    struct table_index index;
    bool is_pinned; /* it was hard to come by */

    /* Under a cap. The flags need the table's lock. */
    _Atomic uint32_t references;
    bool is_optional;
    bool recently_used;
};

static inline struct slice loaded_part_contents(const struct loaded_part *part) {
    return (struct slice){part->bytes.data + part->seal_bytes, part->bytes.size - part->seal_bytes};
}

struct table {
    _Atomic uint32_t references;
    struct segment *segment;
    struct table_summary summary;
    struct buffer uses;
    atomic_bool damaged;
    atomic_bool has_bad_part;
    atomic_bool has_cached_blocks; /* or has had */
    atomic_bool is_filter_granted;
    pthread_mutex_t lock; /* over changes to `parts` */
    struct loaded_part *_Atomic parts[TABLE_AGES];
};

/* Derives a table's index and filter from its blocks. Start it zeroed. */
struct table_indexer {
    struct table_index_builder index;
    bool with_filter;
    struct buffer digests;
    struct position previous;
};

/* Takes over the segment. The caller fills in the summary and `uses`, then calls table_count_uses.
 */
struct table *table_new(struct segment *segment);
void table_count_uses(struct table *table);

/* Adds a record to the summary and `uses`. -EBADMSG if it is out of order or malformed. */
int table_summarize(struct table *table, const struct record *record);

void table_indexer_add_key(struct table_indexer *indexer, struct position position);
void table_indexer_destroy(struct table_indexer *indexer);

/* Encodes one part, behind room for its seal. */
void table_indexer_finish(struct table_indexer *indexer, enum table_part part,
                          const struct segment *segment, struct buffer *out);

struct byte_range table_part_range(const struct table *table, enum table_part part);

/* Reads the block at `offset` with no index, going by its own header. Its plain contents then lie
 * in `bytes`. */
int table_read_unindexed(struct segment_reader *blocks, uint64_t offset, uint64_t *size,
                         struct buffer *bytes, struct slice *plain);

/* Lists the fences of a table that has lost both its index and some blocks. */
int table_find_fences(struct table *table, struct buffer *fences);

/* Checks the stored copy of a part, if the table has it, and sets has_bad_part if need be. */
int table_verify_part(struct table *table, enum table_part part);

/* Reads the ages into `bytes`. Returns 1, 0 if they cannot be had, or an error if they are out of
 * reach. */
int table_load_ages(struct table *table, uint32_t block_count, struct buffer *bytes,
                    struct packed_array *ages);

/* The block of the record that a table's source gave last. */
uint32_t table_source_block(const struct source *source);

/* Offers a new table's part to memory, before it is sealed. */
int table_install_part(struct table *table, enum table_part part, const struct buffer *bytes);

/* Reads a part, or derives it again, for the caller alone. Free it with loaded_part_free. */
int table_load_part(struct table *table, enum table_part part, struct loaded_part **loaded);

/* Loads a part if need be. Give it back with table_return_part. */
int table_borrow_part(struct table *table, enum table_part part, bool optional,
                      struct loaded_part **loaded);

/* ---- table_memory.c ---- */

void loaded_part_free(struct loaded_part *loaded);
bool table_has_room(const struct table *table, uint64_t size, bool optional);

/* Null if the part is not in memory. */
struct loaded_part *table_borrow_resident(struct table *table, enum table_part part);

/* Takes over a part, keeps it if there is room, and lends it or its like. */
struct loaded_part *table_keep_part(struct table *table, enum table_part part,
                                    struct loaded_part *loaded);

/* Accepts null. */
void table_return_part(const struct table *table, struct loaded_part *loaded);

/* For a table that nobody uses. */
void table_drop_parts(struct table *table);

#endif
