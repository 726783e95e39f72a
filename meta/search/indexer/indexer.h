/* Keeping the index up to date, after Margaritis's Unified Range Flush. Postings gather in memory,
 * by ranges of terms. The fullest range is merged into its block, which splits when it overflows. A
 * term's postings move to a block of their own once there are enough.
 *
 * Invariants:
 * 1. Documents are stored as soon as they are read. Postings that were only in memory are found
 *    again, at opening, by reading the documents from `first_unmerged` on.
 * 2. A range is merged only after the batch that holds its documents' numbers and deaths.
 * 3. After any error the index in memory is of no use, and is opened again. -EUCLEAN means that the
 *    stored one is of no use either.
 * 4. A frozen indexer writes nothing. Its index answers for the files as it last saw them.
 *
 * One thread at a time may use an indexer and its index. */
#ifndef SILTFS_SEARCH_INDEXER_H
#define SILTFS_SEARCH_INDEXER_H

#include "meta/search/index/index.h"
#include "meta/search/search.h"

struct indexer;

/* Stores an empty index. Its groups must be empty. */
int indexer_store_empty(struct meta *meta);

int indexer_open(struct meta *meta, struct search_tuning tuning, bool is_frozen,
                 struct indexer **indexer);

/* Accepts null. */
void indexer_close(struct indexer *indexer);

/* It lasts as long as the indexer. */
const struct index *indexer_index(const struct indexer *indexer);

/* Does a few milliseconds' work. Returns 0 if all changes so far are searchable. */
int indexer_step(struct indexer *indexer);

/* Merges a few ranges that have too many dead postings, or that would cost too much to read again.
 * That is not much if the indexer `rests`. Returns 1 if there were any. */
int indexer_upkeep(struct indexer *indexer, bool rests);

bool indexer_is_frozen(const struct indexer *indexer);

/* Whether postings that were only in memory have yet to be found again. */
bool indexer_is_replaying(const struct indexer *indexer);

/* Whether documents have yet to be compared with their files, after a rollback. */
bool indexer_is_rechecking(const struct indexer *indexer);

/* Whether nothing but the index itself has been written since the cursor. */
bool indexer_is_current(const struct indexer *indexer);

/* Subjects, since opening. */
uint64_t indexer_examined_count(const struct indexer *indexer);

#endif
