/* Choosing the ranges to merge, and storing what comes of that. A flush takes a few, which a
 * thread pool merges side by side while nothing else happens to the index. */
#include <errno.h>
#include <stdlib.h>

#include "meta/search/indexer/indexer_private.h"
#include "meta/search/indexer/range_merge.h"

enum {
    /* How much text may have to be read again after a crash, and after a rest. */
    DEBT_MAX_BYTES = 1 << 30,
    DEBT_AT_REST_BYTES = 1 << 20,
    DEAD_WORDS_MAX_PERCENT = 25,
    FLUSH_RANGES = 16,
};

struct flush {
    struct indexer *indexer;
    _Atomic uint64_t next_id;
    size_t count;
    struct range_merge merges[FLUSH_RANGES];
};

static bool has_many_dead(const struct index *index, const struct term_range *range) {
    return (index->state.dead_words - range->record.dead_words) * 100 >
           index->state.words * DEAD_WORDS_MAX_PERCENT;
}

/* ---- One flush ---- */

static void add_range(struct flush *flush, struct term_range *range) {
    const struct indexer *indexer = flush->indexer;
    const struct index *index = &indexer->index;
    struct range_record *record = &range->record;
    bool has_dead = record->dead_words != index->state.dead_words;
    bool is_thorough = has_many_dead(index, range);
    flush->merges[flush->count++] =
        (struct range_merge){.index = index,
                             .tuning = &indexer->tuning,
                             .range = range,
                             .filter = has_dead ? &index->liveness : NULL,
                             .is_thorough = is_thorough,
                             .next_id = &flush->next_id};
    if (range->terms)
        record->merged = index->terms.now;
    if (is_thorough)
        record->dead_words = index->state.dead_words;
}

static void run_merge(void *context, void *merge) {
    (void)context;
    range_merge_run(merge);
}

static void leave_merge(void *context, void *merge) {
    (void)context, (void)merge;
}

/* Without a pool it only takes longer. */
static void start_pool(struct indexer *indexer) {
    if (indexer->pool || indexer->index.meta->options.foreground ||
        thread_pool_start(run_merge, leave_merge, NULL, &indexer->pool) == 0)
        return;
    thread_pool_stop(indexer->pool);
    indexer->pool = NULL;
}

static void merge_all(struct flush *flush) {
    struct indexer *indexer = flush->indexer;
    if (flush->count > 1)
        start_pool(indexer);
    bool shares = flush->count > 1 && indexer->pool;
    for (size_t i = 0; i < flush->count; i++) {
        if (shares)
            thread_pool_submit(indexer->pool, &flush->merges[i]);
        else
            range_merge_run(&flush->merges[i]);
    }
    if (shares)
        thread_pool_drain(indexer->pool);
    indexer->index.state.next_id = flush->next_id;
}

/* While documents are read again, an empty range still says which postings have been dealt with. */
static int store_merge(struct indexer *indexer, struct range_merge *merge) {
    struct index *index = &indexer->index;
    struct term_range *range = merge->range;
    enum silt_write_mode mode = range->terms ? SILT_WRITE_ADDS : SILT_WRITE_FREES;
    index->state.own_batches += merge->own_batches;
    terms_drop(&index->terms, range);
    int error = terms_add_ranges(&index->terms, range, &merge->splits);
    if (merge->is_empty && range->record.start_size > 0 && !indexer_is_replaying(indexer)) {
        struct name_space space;
        silt_batch_delete(merge->batch, key_of_number(GROUP_BLOCKS, range->id, &space));
        silt_batch_delete(merge->batch, key_of_number(GROUP_RANGES, range->id, &space));
        terms_remove_range(&index->terms, range);
    }
    return error ? error : indexer_write(indexer, merge->batch, mode);
}

static int run_flush(struct flush *flush) {
    bool adds = false;
    for (size_t i = 0; i < flush->count; i++)
        adds |= flush->merges[i].range->terms != 0;
    int error = indexer_commit(flush->indexer, adds ? SILT_WRITE_ADDS : SILT_WRITE_FREES);
    if (!error)
        merge_all(flush);
    for (struct range_merge *merge = flush->merges; merge < flush->merges + flush->count; merge++) {
        if (!error)
            error = merge->error ? merge->error : store_merge(flush->indexer, merge);
        silt_batch_free(merge->batch);
        ranges_free(&merge->splits);
    }
    return error;
}

/* ---- Choosing ---- */

static int flush_fullest(struct indexer *indexer) {
    struct index *index = &indexer->index;
    struct term_range **ranges = index_ranges(index), *fullest = ranges[0];
    for (size_t i = 1; i < index_range_count(index); i++)
        fullest = ranges[i]->bytes > fullest->bytes ? ranges[i] : fullest;
    struct flush flush = {indexer, .next_id = index->state.next_id};
    add_range(&flush, fullest);
    for (size_t i = 0; i < index_range_count(index) && flush.count < FLUSH_RANGES; i++) {
        if (ranges[i] != fullest && ranges[i]->bytes > fullest->bytes / 2)
            add_range(&flush, ranges[i]);
    }
    return run_flush(&flush);
}

int flush_to_budget(struct indexer *indexer) {
    const struct terms *terms = &indexer->index.terms;
    int error = terms->lacks_memory ? -ENOMEM : 0;
    while (!error && !indexer->is_frozen &&
           (terms->overfull || terms->memory_bytes > indexer->tuning.memory_bytes))
        error = flush_fullest(indexer);
    return error;
}

/* Reading starts again at the top of a document, so one that is half read cannot be spared. */
int indexer_upkeep(struct indexer *indexer, bool rests) {
    struct index *index = &indexer->index;
    uint64_t finished_bytes = indexer->reading == READS_NOTHING ? index->terms.text_bytes
                                                                : index->terms.document_text_byte;
    struct flush flush = {indexer, .next_id = index->state.next_id};
    for (size_t i = 0; i < index_range_count(index) && flush.count < FLUSH_RANGES; i++) {
        struct term_range *range = index_ranges(index)[i];
        bool is_overdue = range->terms && finished_bytes - range->first_text_byte >
                                              (rests ? DEBT_AT_REST_BYTES : DEBT_MAX_BYTES);
        if (is_overdue || has_many_dead(index, range))
            add_range(&flush, range);
    }
    int error = flush.count ? run_flush(&flush) : 0;
    return error ? error : flush.count > 0;
}
