/* Choosing the ranges to merge, and storing what comes of that. A flush takes a few, which a
 * thread pool merges side by side while nothing else happens to the index. */
#include <errno.h>
#include <stdlib.h>

#include "meta/search/range_merge.h"

enum {
    /* How much text may have to be read again after a crash, and after a rest. */
    DEBT_MAX_BYTES = 1 << 30,
    DEBT_AT_REST_BYTES = 1 << 20,
    DEAD_WORDS_MAX_PERCENT = 25,
    FLUSH_RANGES = 16,
};

struct flush {
    struct index *index;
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
    const struct index *index = flush->index;
    struct range_record *record = &range->record;
    bool has_dead = record->dead_words != index->state.dead_words;
    bool is_thorough = has_many_dead(index, range);
    flush->merges[flush->count++] = (struct range_merge){
        index, range, has_dead ? &index->liveness : NULL, is_thorough, .next_id = &flush->next_id};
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
static void start_pool(struct index *index) {
    if (index->pool || index->meta->options.foreground ||
        thread_pool_start(run_merge, leave_merge, NULL, &index->pool) == 0)
        return;
    thread_pool_stop(index->pool);
    index->pool = NULL;
}

static void merge_all(struct flush *flush) {
    struct index *index = flush->index;
    if (flush->count > 1)
        start_pool(index);
    bool shares = flush->count > 1 && index->pool;
    for (size_t i = 0; i < flush->count; i++) {
        if (shares)
            thread_pool_submit(index->pool, &flush->merges[i]);
        else
            range_merge_run(&flush->merges[i]);
    }
    if (shares)
        thread_pool_drain(index->pool);
    index->state.next_id = flush->next_id;
}

/* While documents are read again, an empty range still says which postings have been dealt with. */
static int store_merge(struct index *index, struct range_merge *merge) {
    struct term_range *range = merge->range;
    enum silt_write_mode mode = range->terms ? SILT_WRITE_ADDS : SILT_WRITE_FREES;
    index->state.own_batches += merge->own_batches;
    terms_drop(&index->terms, range);
    int error = terms_add_ranges(&index->terms, range, &merge->splits);
    if (merge->is_empty && range->record.start_size > 0 && !index_is_replaying(index)) {
        struct name_space space;
        silt_batch_delete(merge->batch, key_of_number(GROUP_BLOCKS, range->id, &space));
        silt_batch_delete(merge->batch, key_of_number(GROUP_RANGES, range->id, &space));
        terms_remove_range(&index->terms, range);
    }
    return error ? error : index_write(index, merge->batch, mode);
}

static int run_flush(struct flush *flush) {
    bool adds = false;
    for (size_t i = 0; i < flush->count; i++)
        adds |= flush->merges[i].range->terms != 0;
    int error = index_commit(flush->index, adds ? SILT_WRITE_ADDS : SILT_WRITE_FREES);
    if (!error)
        merge_all(flush);
    for (struct range_merge *merge = flush->merges; merge < flush->merges + flush->count; merge++) {
        if (!error)
            error = merge->error ? merge->error : store_merge(flush->index, merge);
        silt_batch_free(merge->batch);
        ranges_free(&merge->splits);
    }
    return error;
}

/* ---- Choosing ---- */

static int flush_fullest(struct index *index) {
    struct term_range **ranges = index_ranges(index), *fullest = ranges[0];
    for (size_t i = 1; i < index_range_count(index); i++)
        fullest = ranges[i]->bytes > fullest->bytes ? ranges[i] : fullest;
    struct flush flush = {index, .next_id = index->state.next_id};
    add_range(&flush, fullest);
    for (size_t i = 0; i < index_range_count(index) && flush.count < FLUSH_RANGES; i++) {
        if (ranges[i] != fullest && ranges[i]->bytes > fullest->bytes / 2)
            add_range(&flush, ranges[i]);
    }
    return run_flush(&flush);
}

int flush_to_budget(struct index *index) {
    int error = index->terms.lacks_memory ? -ENOMEM : 0;
    while (!error && !index->is_frozen &&
           (index->terms.overfull || index->terms.memory_bytes > index->tuning.memory_bytes))
        error = flush_fullest(index);
    return error;
}

/* Reading starts again at the top of a document, so one that is half read cannot be spared. */
int flush_for_upkeep(struct index *index, bool rests) {
    uint64_t finished_bytes =
        index->reading == READS_NOTHING ? index->terms.text_bytes : index->terms.document_text_byte;
    struct flush flush = {index, .next_id = index->state.next_id};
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
