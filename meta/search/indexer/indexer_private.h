/* The indexer's state, for the files of this folder only. */
#ifndef SILTFS_SEARCH_INDEXER_PRIVATE_H
#define SILTFS_SEARCH_INDEXER_PRIVATE_H

#include "meta/base/thread_pool.h"
#include "meta/search/indexer/indexer.h"
#include "meta/search/words/text_file.h"

enum reading { READS_NOTHING, READS_NEW, READS_AGAIN };

struct indexer {
    struct index index;
    struct search_tuning tuning;
    bool is_frozen;
    struct silt_batch *batch;
    bool has_changes; /* in the batch */
    struct buffer scratch;
    struct thread_pool *pool; /* for merges, or null */

    enum reading reading;
    struct text_file file;
    struct splitter splitter;
    struct document document;

    /* Documents are gone through again after opening, and after a rollback. */
    uint64_t next_to_replay, replay_end;
    uint64_t next_to_recheck; /* or 0 */
    uint64_t rollbacks;

    /* A pass over the changes after the cursor. */
    bool is_in_pass, has_all_of_pass;
    uint64_t pass_end;
    uint64_t own_batches_before_pass;
    struct silt_place pass_place;
    struct buffer subjects; /* those of the pass that were listed last */
    size_t subjects_done;
    uint64_t examined;
};

/* ---- indexer.c ---- */

/* Puts the scratch buffer in the batch, and empties it. */
void indexer_put_scratch(struct indexer *indexer, struct silt_key key);

/* Adds the index's state to a batch, and writes it. */
int indexer_write(struct indexer *indexer, struct silt_batch *batch, enum silt_write_mode mode);

/* The same for the indexer's own batch, if anything has changed. */
int indexer_commit(struct indexer *indexer, enum silt_write_mode mode);

/* ---- flush.c ---- */

/* Merges ranges until the postings are within their budget. */
int flush_to_budget(struct indexer *indexer);

#endif
