/* Writes one table from a stream of records, in memory that does not grow with their values. */
#ifndef SILT_TABLE_WRITER_H
#define SILT_TABLE_WRITER_H

#include "kv/store/table/cluster.h"

struct table_writer;

enum table_kind {
    TABLE_HASH_STORE,
    TABLE_SORTED_STORE,
    TABLE_FILTERED_SORTED_STORE,
    TABLE_HISTORY
};

/* Returns null if memory is short. */
struct table_writer *table_writer_new(const struct segment_env *env, enum table_kind kind,
                                      uint32_t block_bytes);
void table_writer_free(struct table_writer *writer);

/* Before the first record: has the blocks compressed with a dictionary, at this level. */
int table_writer_pack(struct table_writer *writer, struct dictionary *dictionary, int32_t level);

/* -EBADMSG for a record that is out of order, which only a malformed input can cause. */
int table_writer_add(struct table_writer *writer, const struct record *record);

/* What has been added so far. */
const struct table_summary *table_writer_summary(const struct table_writer *writer);

/* Needs at least one record. The table is written but not synced. A HashStore that is told the
 * pile `under` it gets a cluster. */
int table_writer_finish(struct table_writer *writer, const struct pile *under, uint64_t pins,
                        struct table **table);

#endif
