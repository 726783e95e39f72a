/* Opening an indexer, and writing its batches. */
#include <errno.h>
#include <stdlib.h>

#include "meta/search/indexer/indexer_private.h"

enum {
    DEFAULT_MEMORY_BYTES = 64 << 20,
    DEFAULT_BLOCK_BYTES = 64 << 10,
    DEFAULT_APPEND_BYTES = 8 << 10,

    FIRST_ID = 1
};

static uint64_t rollbacks_of(struct meta *meta) {
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    return stats.rollbacks;
}

int indexer_store_empty(struct meta *meta) {
    struct indexer *indexer = calloc(1, sizeof *indexer);
    if (!indexer)
        return -ENOMEM;
    indexer->index.meta = meta;
    indexer->index.state = (struct index_state){
        .rollbacks = rollbacks_of(meta), .next_document = 1, .next_id = FIRST_ID + 1};
    indexer->batch = silt_batch_new(meta->db);
    struct name_space space;
    indexer_put_scratch(indexer, key_of_number(GROUP_BLOCKS, FIRST_ID, &space));
    range_encode(&(struct range_record){0}, &indexer->scratch);
    indexer_put_scratch(indexer, key_of_number(GROUP_RANGES, FIRST_ID, &space));
    int error = indexer_commit(indexer, SILT_WRITE_ADDS);
    indexer_close(indexer);
    return error;
}

int indexer_open(struct meta *meta, struct search_tuning tuning, bool is_frozen,
                 struct indexer **indexer) {
    struct indexer *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->is_frozen = is_frozen;
    made->tuning =
        (struct search_tuning){tuning.memory_bytes ? tuning.memory_bytes : DEFAULT_MEMORY_BYTES,
                               tuning.block_bytes ? tuning.block_bytes : DEFAULT_BLOCK_BYTES,
                               tuning.append_bytes ? tuning.append_bytes : DEFAULT_APPEND_BYTES};
    made->rollbacks = rollbacks_of(meta);
    made->batch = silt_batch_new(meta->db);
    made->splitter = (struct splitter){.visit = terms_add_word, .context = &made->index.terms};
    int error = made->batch ? index_open(meta, made->tuning.memory_bytes, &made->index) : -ENOMEM;
    if (error) {
        indexer_close(made);
        return error;
    }

    made->next_to_recheck = made->rollbacks != made->index.state.rollbacks;
    made->next_to_replay = made->index.state.first_unmerged;
    made->replay_end = made->index.state.next_document;
    *indexer = made;
    return 0;
}

void indexer_close(struct indexer *indexer) {
    if (!indexer)
        return;
    thread_pool_stop(indexer->pool);
    index_close(&indexer->index);
    text_destroy(&indexer->file);
    silt_batch_free(indexer->batch);
    buffer_free(&indexer->scratch);
    buffer_free(&indexer->subjects);
    free(indexer);
}

const struct index *indexer_index(const struct indexer *indexer) {
    return &indexer->index;
}

bool indexer_is_frozen(const struct indexer *indexer) {
    return indexer->is_frozen;
}

bool indexer_is_replaying(const struct indexer *indexer) {
    return indexer->next_to_replay < indexer->replay_end || indexer->reading == READS_AGAIN;
}

bool indexer_is_rechecking(const struct indexer *indexer) {
    return indexer->next_to_recheck != 0;
}

uint64_t indexer_examined_count(const struct indexer *indexer) {
    return indexer->examined;
}

/* ---- Writing ---- */

void indexer_put_scratch(struct indexer *indexer, struct silt_key key) {
    indexer->index.terms.lacks_memory |= indexer->scratch.failed;
    silt_batch_put(indexer->batch, key, indexer->scratch.data, indexer->scratch.size);
    indexer->scratch.size = 0;
    indexer->has_changes = true;
}

static uint64_t first_unmerged(const struct indexer *indexer) {
    const struct index *index = &indexer->index;
    uint64_t first = index->state.next_document;
    if (indexer_is_replaying(indexer))
        first =
            indexer->reading == READS_AGAIN ? index->terms.now.document : indexer->next_to_replay;
    else if (indexer->reading == READS_NEW)
        first = index->terms.now.document;
    for (size_t i = 0; i < index_range_count(index); i++)
        first = min_u64(
            first, index_ranges(index)[i]->terms ? index_ranges(index)[i]->first_document : first);
    return first;
}

/* A document that is half read is dead to whoever opens the index next. */
int indexer_write(struct indexer *indexer, struct silt_batch *batch, enum silt_write_mode mode) {
    struct index *index = &indexer->index;
    index->state.own_batches++;
    struct index_state state = index->state;
    state.first_unmerged = first_unmerged(indexer);
    state.dead_words += indexer->reading == READS_NEW ? index->terms.now.position : 0;
    state_encode(&state, &indexer->scratch);
    silt_batch_put(batch, key_of_state(), indexer->scratch.data, indexer->scratch.size);
    indexer->scratch.size = 0;
    return indexer->scratch.failed ? -ENOMEM : silt_write(index->meta->db, batch, mode);
}

int indexer_commit(struct indexer *indexer, enum silt_write_mode mode) {
    if (!indexer->has_changes || indexer->index.terms.lacks_memory)
        return indexer->index.terms.lacks_memory ? -ENOMEM : 0;
    liveness_save(&indexer->index.liveness, indexer->batch);
    int error = indexer_write(indexer, indexer->batch, mode);
    silt_batch_clear(indexer->batch);
    indexer->has_changes = false;
    return error;
}
