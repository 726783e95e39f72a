/* Opening an index, and writing its batches. */
#include "meta/search/index.h"

#include <errno.h>
#include <stdlib.h>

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

int index_create(struct meta *meta) {
    struct index *index = calloc(1, sizeof *index);
    if (!index)
        return -ENOMEM;
    index->meta = meta;
    index->state = (struct index_state){
        .rollbacks = rollbacks_of(meta), .next_document = 1, .next_id = FIRST_ID + 1};
    index->batch = silt_batch_new(meta->db);
    struct name_space space;
    index_put_scratch(index, key_of_number(GROUP_BLOCKS, FIRST_ID, &space));
    range_encode(&(struct range_record){0}, &index->scratch);
    index_put_scratch(index, key_of_number(GROUP_RANGES, FIRST_ID, &space));
    int error = index_commit(index, SILT_WRITE_ADDS);
    index_close(index);
    return error;
}

static int load_item(void *context, const struct silt_item *item) {
    struct index *index = context;
    struct slice value = {item->value, item->value_size};
    uint64_t number;
    if (item->error || !key_to_number(item->key, &number))
        return -EUCLEAN;
    if (item->key.group == GROUP_LIVENESS)
        return number <= index->state.next_document / LIVENESS_PAGE_DOCUMENTS
                   ? liveness_load_page(&index->liveness, number, value)
                   : -EUCLEAN;
    struct term_range *range = ranges_extend(&index->terms.ranges);
    if (!range)
        return -ENOMEM;
    range->id = number;
    return range_decode(value, &range->record) && number < index->state.next_id &&
                   range->record.merged.document <= index->state.next_document &&
                   range->record.dead_words <= index->state.dead_words
               ? 0
               : -EUCLEAN;
}

static int compare_ranges(const void *a, const void *b) {
    return word_compare(range_start(*(struct term_range *const *)a),
                        range_start(*(struct term_range *const *)b));
}

static int load(struct index *index) {
    struct silt *db = index->meta->db;
    int error = item_load(index->meta, key_of_state(), &index->scratch);
    if (!error && (!state_decode(buffer_slice(&index->scratch), &index->state) ||
                   index->state.cursor > silt_sequence(db)))
        error = -EUCLEAN;
    index->scratch.size = 0;
    if (!error)
        error = silt_scan(db, GROUP_RANGES, 0, SILT_SCAN_VALUES, load_item, index);
    if (!error)
        error = silt_scan(db, GROUP_LIVENESS, 0, SILT_SCAN_VALUES, load_item, index);
    if (error || index_range_count(index) == 0)
        return error == -ENOMEM ? error : -EUCLEAN;
    qsort(index->terms.ranges.data, index_range_count(index), sizeof(struct term_range *),
          compare_ranges);
    bool is_sound = index_ranges(index)[0]->record.start_size == 0 &&
                    liveness_next(&index->liveness, index->state.next_document) == DOCUMENT_LIMIT;
    for (size_t i = 1; i < index_range_count(index); i++)
        is_sound &= compare_ranges(&index_ranges(index)[i - 1], &index_ranges(index)[i]) < 0;
    return is_sound ? 0 : -EUCLEAN;
}

int index_open(struct meta *meta, struct search_tuning tuning, bool is_frozen,
               struct index **index) {
    struct index *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->meta = meta;
    made->is_frozen = is_frozen;
    made->tuning =
        (struct search_tuning){tuning.memory_bytes ? tuning.memory_bytes : DEFAULT_MEMORY_BYTES,
                               tuning.block_bytes ? tuning.block_bytes : DEFAULT_BLOCK_BYTES,
                               tuning.append_bytes ? tuning.append_bytes : DEFAULT_APPEND_BYTES};
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    made->batch = silt_batch_new(meta->db);
    made->splitter = (struct splitter){.visit = terms_add_word, .context = &made->terms};
    int error =
        made->batch ? terms_init(&made->terms, made->tuning.memory_bytes, stats.order) : -ENOMEM;
    if (!error)
        error = load(made);
    if (error) {
        index_close(made);
        return error;
    }

    made->rollbacks = stats.rollbacks;
    made->next_to_recheck = made->rollbacks != made->state.rollbacks;
    made->next_to_replay = made->state.first_unmerged;
    made->replay_end = made->state.next_document;
    *index = made;
    return 0;
}

void index_close(struct index *index) {
    if (!index)
        return;
    thread_pool_stop(index->pool);
    terms_destroy(&index->terms);
    liveness_destroy(&index->liveness);
    text_destroy(&index->file);
    silt_batch_free(index->batch);
    buffer_free(&index->scratch);
    buffer_free(&index->subjects);
    free(index);
}

int index_load(const struct index *index, uint64_t group, uint64_t number, struct buffer *value) {
    struct name_space space;
    int error = item_load(index->meta, key_of_number(group, number, &space), value);
    return error == -ENOENT || error == -EIO ? -EUCLEAN : error;
}

int index_load_document(struct index *index, uint64_t number, struct document *document) {
    int error = index_load(index, GROUP_DOCUMENTS, number, &index->scratch);
    struct cursor cursor = cursor_over(buffer_slice(&index->scratch));
    index->scratch.size = 0;
    return error || document_decode(&cursor, document) ? error : -EUCLEAN;
}

void index_put_scratch(struct index *index, struct silt_key key) {
    index->terms.lacks_memory |= index->scratch.failed;
    silt_batch_put(index->batch, key, index->scratch.data, index->scratch.size);
    index->scratch.size = 0;
    index->has_changes = true;
}

static uint64_t first_unmerged(const struct index *index) {
    uint64_t first = index->state.next_document;
    if (index_is_replaying(index))
        first = index->reading == READS_AGAIN ? index->terms.now.document : index->next_to_replay;
    else if (index->reading == READS_NEW)
        first = index->terms.now.document;
    for (size_t i = 0; i < index_range_count(index); i++)
        first = min_u64(
            first, index_ranges(index)[i]->terms ? index_ranges(index)[i]->first_document : first);
    return first;
}

/* A document that is half read is dead to whoever opens the index next. */
int index_write(struct index *index, struct silt_batch *batch, enum silt_write_mode mode) {
    index->state.own_batches++;
    struct index_state state = index->state;
    state.first_unmerged = first_unmerged(index);
    state.dead_words += index->reading == READS_NEW ? index->terms.now.position : 0;
    state_encode(&state, &index->scratch);
    silt_batch_put(batch, key_of_state(), index->scratch.data, index->scratch.size);
    index->scratch.size = 0;
    return index->scratch.failed ? -ENOMEM : silt_write(index->meta->db, batch, mode);
}

int index_commit(struct index *index, enum silt_write_mode mode) {
    if (!index->has_changes || index->terms.lacks_memory)
        return index->terms.lacks_memory ? -ENOMEM : 0;
    liveness_save(&index->liveness, index->batch);
    int error = index_write(index, index->batch, mode);
    silt_batch_clear(index->batch);
    index->has_changes = false;
    return error;
}
