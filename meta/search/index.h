/* An open index, after Margaritis's Unified Range Flush. Postings gather in memory, by ranges of
 * terms. The fullest range is merged into its block, which splits when it overflows. A term's
 * postings move to a block of their own once there are enough.
 *
 * Invariants:
 * 1. Documents are stored as soon as they are read. Postings that were only in memory are found
 * again, at opening, by reading the documents from `first_unmerged` on.
 * 2. A range is merged only after the batch that holds its documents' numbers and deaths.
 * 3. After any error the index in memory is of no use, and is opened again. -EUCLEAN means that the
 *    stored one is of no use either.
 * 4. A frozen index writes nothing. It can be asked, and answers for the files as it last saw them.
 *
 * One thread at a time may use it. */
#ifndef SILTFS_SEARCH_INDEX_H
#define SILTFS_SEARCH_INDEX_H

#include "meta/base/thread_pool.h"
#include "meta/search/block.h"
#include "meta/search/layout.h"
#include "meta/search/liveness.h"
#include "meta/search/search.h"
#include "meta/search/terms.h"
#include "meta/search/text_file.h"

enum reading { READS_NOTHING, READS_NEW, READS_AGAIN };

struct index {
    struct meta *meta;
    struct search_tuning tuning;
    bool is_frozen;
    struct index_state state;
    struct liveness liveness;
    struct terms terms;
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
    struct buffer subjects; /* of a page of them */
    size_t subjects_done;
    uint64_t examined;
};

static inline size_t index_range_count(const struct index *index) {
    return terms_range_count(&index->terms);
}

static inline struct term_range **index_ranges(const struct index *index) {
    return terms_ranges(&index->terms);
}

static inline bool index_is_replaying(const struct index *index) {
    return index->next_to_replay < index->replay_end || index->reading == READS_AGAIN;
}

/* ---- index.c ---- */

/* Stores an empty index. Its groups must be empty. */
int index_create(struct meta *meta);

int index_open(struct meta *meta, struct search_tuning tuning, bool is_frozen,
               struct index **index);
void index_close(struct index *index);

/* An item of the index that must be there. */
int index_load(const struct index *index, uint64_t group, uint64_t number, struct buffer *value);
int index_load_document(struct index *index, uint64_t number, struct document *document);

/* Puts the scratch buffer in the batch, and empties it. */
void index_put_scratch(struct index *index, struct silt_key key);

/* Adds the state to a batch, and writes it. */
int index_write(struct index *index, struct silt_batch *batch, enum silt_write_mode mode);

/* The same for the index's own batch, if anything has changed. */
int index_commit(struct index *index, enum silt_write_mode mode);

/* ---- flush.c ---- */

/* Merges ranges until the postings are within their budget. */
int flush_to_budget(struct index *index);

/* Merges a few ranges that have too many dead postings, or that would cost too much to read again.
 * That is not much if the index `rests`. Returns 1 if there were any. */
int flush_for_upkeep(struct index *index, bool rests);

/* ---- follow.c ---- */

/* Whether nothing but the index itself has been written since the cursor. */
bool follow_is_current(const struct index *index);

/* Does a few milliseconds' work. Returns 0 if all changes so far are searchable. */
int follow_step(struct index *index);

/* ---- evaluate.c ---- */

/* Appends, best first, a double score and an encoded document for each one that matches. */
int evaluate_query(struct index *index, const struct query *query, struct buffer *ranked);

#endif
