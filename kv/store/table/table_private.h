/* The table's state, shared by the files that write, load and read it. */
#ifndef SILT_TABLE_PRIVATE_H
#define SILT_TABLE_PRIVATE_H

#include "kv/image/window.h"
#include "kv/store/table/table.h"
#include "kv/store/table/table_index.h"

enum table_part { TABLE_INDEX, TABLE_FILTER, TABLE_PARTS };

/* An index or a filter, in memory. */
struct loaded_part {
    struct buffer bytes; /* sealed, or else fences */
    struct table_index index;
};

struct table {
    _Atomic uint32_t references;
    struct segment *segment;
    struct table_summary summary;
    struct buffer uses;
    atomic_bool damaged;
    atomic_bool has_bad_part;
    struct loaded_part *_Atomic parts[TABLE_PARTS];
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

/* Encodes and seals one part, which will lie at `offset`. */
void table_indexer_finish(struct table_indexer *indexer, enum table_part part,
                          const struct segment *segment, uint64_t offset, struct buffer *out);

struct extent table_part_extent(const struct table *table, enum table_part part);

/* Reads the block at `offset` with no index, going by its own header. */
int table_read_unindexed(struct window *window, uint64_t offset, uint64_t *size,
                         struct buffer *plain);

/* Lists the fences of a table that has lost both its index and some blocks. */
int table_find_fences(struct table *table, struct buffer *fences);

/* Checks the device's copy of a part, if the table has it, and sets has_bad_part if need be. */
int table_verify_part(struct table *table, enum table_part part);

/* The block of the record that a table's source gave last. */
uint32_t table_source_block(const struct source *source);

void loaded_part_free(struct loaded_part *loaded);

/* Puts a part in memory, unless another thread has. */
int table_install_part(struct table *table, enum table_part part, const struct buffer *bytes);

int table_load_index(struct table *table, const struct table_index **index);

/* Whether the filter, if there is one, lets a position through. Returns 1, 0 or an error. */
int table_may_hold(struct table *table, struct position position);

/* Stands for a whole group in a filter. No name hashes to it. */
static inline struct position group_marker(uint64_t group) {
    return (struct position){group, UINT64_MAX};
}

#endif
