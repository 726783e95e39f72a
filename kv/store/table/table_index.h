/* A table's index: from a position to the one block that can hold it. It is used as it is stored.
 *
 * A table's blocks form runs. A run is either one block of whole groups, or all the blocks of one
 * large group. A binary search finds the run, and in a large group a sparse trie finds the block.
 */
#ifndef SILT_TABLE_INDEX_H
#define SILT_TABLE_INDEX_H

#include "kv/base/bits.h"
#include "kv/segment/segment.h"
#include "kv/store/record.h"

/* A stand-in for an index that cannot be rebuilt: where each block starts, and then where the last
 * ends. A damaged stretch counts as one block, which answers for every key between its neighbours.
 */
struct fence {
    struct position first;
    uint64_t offset;
};

struct table_index {
    const struct fence *fences; /* if set, all that counts besides block_count */
    uint32_t block_count;
    uint32_t run_count;
    uint64_t first_group;
    struct packed_array block_offsets; /* and the end of the last block */
    struct packed_array run_groups;    /* less first_group */
    struct packed_array run_blocks;    /* the run's first block, less the run's number */
    struct packed_array run_tries;
    struct slice tries;
};

/* The blocks that can hold a group. */
struct block_span {
    uint32_t first;
    uint32_t count;
    uint32_t likely; /* the block of the position asked for, if that is present */
};

/* The index points into `bytes`. */
bool table_index_decode(struct slice bytes, struct table_index *index);
struct block_span table_index_find(const struct table_index *index, struct position position);

/* Where a block is in the table's segment. */
struct byte_range table_index_block(const struct table_index *index, uint32_t block);

/* Start it zeroed. */
struct table_index_builder {
    struct buffer block_offsets, run_groups, run_blocks, run_tries, tries;
    uint64_t first_group;
    uint64_t last_group;
    uint64_t end;

    /* The open run: each block's first hash, and the bits that vary within a block. */
    struct buffer hashes;
    uint64_t varying_bits;
};

/* Returns false for a block that cannot follow the ones before it. */
bool table_index_builder_add(struct table_index_builder *builder, struct position first,
                             struct position last, uint64_t stored_bytes);
void table_index_builder_finish(struct table_index_builder *builder, struct buffer *out);
void table_index_builder_destroy(struct table_index_builder *builder);

#endif
