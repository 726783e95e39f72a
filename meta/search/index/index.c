/* Loading the index's items. */
#include "meta/search/index/index.h"

#include <errno.h>
#include <stdlib.h>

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
    struct buffer state = {0};
    int error = item_load(index->meta, key_of_state(), &state);
    if (!error && (!state_decode(buffer_slice(&state), &index->state) ||
                   index->state.cursor > silt_sequence(db)))
        error = -EUCLEAN;
    buffer_free(&state);
    if (!error)
        error = silt_scan(db, GROUP_RANGES, 0, SILT_SCAN_VALUES, load_item, index);
    if (!error)
        error = silt_scan(db, GROUP_LIVENESS, 0, SILT_SCAN_VALUES, load_item, index);
    if (error || index_range_count(index) == 0)
        return is_unrelated_to_bytes(error) ? error : -EUCLEAN;
    qsort(index->terms.ranges.data, index_range_count(index), sizeof(struct term_range *),
          compare_ranges);
    bool is_sound = index_ranges(index)[0]->record.start_size == 0 &&
                    liveness_next(&index->liveness, index->state.next_document) == DOCUMENT_LIMIT;
    for (size_t i = 1; i < index_range_count(index); i++)
        is_sound &= compare_ranges(&index_ranges(index)[i - 1], &index_ranges(index)[i]) < 0;
    return is_sound ? 0 : -EUCLEAN;
}

int index_open(struct meta *meta, uint64_t memory_bytes, struct index *index) {
    *index = (struct index){.meta = meta};
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    int error = terms_init(&index->terms, memory_bytes, stats.order);
    return error ? error : load(index);
}

void index_close(struct index *index) {
    terms_destroy(&index->terms);
    liveness_destroy(&index->liveness);
}

int index_load(const struct index *index, uint64_t group, uint64_t number, struct buffer *value) {
    struct name_space space;
    int error = item_load(index->meta, key_of_number(group, number, &space), value);
    return error == -ENOENT || error == -EIO ? -EUCLEAN : error;
}

int index_load_document(const struct index *index, uint64_t number, struct buffer *scratch,
                        struct document *document) {
    int error = index_load(index, GROUP_DOCUMENTS, number, scratch);
    struct cursor cursor = cursor_over(buffer_slice(scratch));
    scratch->size = 0;
    return error || document_decode(&cursor, document) ? error : -EUCLEAN;
}
