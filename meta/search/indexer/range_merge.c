/* The dead are dropped from the block on the way. Blocks of single terms are only appended, unless
 * the merge is thorough. */
#include "meta/search/indexer/range_merge.h"
#include "meta/search/index/block.h"

#include <errno.h>
#include <stdlib.h>

struct work {
    struct range_merge *merge;
    const struct index *index;
    const struct term_range *part; /* that is being filled: the range, or one split off it */
    size_t split_bytes;

    struct buffer old, sorted, pieces, postings, loaded, fresh;
    struct buffer block;
    struct block_context context;
};

static int put_item(struct work *work, uint64_t group, uint64_t id, struct buffer *value) {
    struct name_space space;
    silt_batch_put(work->merge->batch, key_of_number(group, id, &space), value->data, value->size);
    value->size = 0;
    return buffer_error(value);
}

static int close_block(struct work *work) {
    int error = put_item(work, GROUP_BLOCKS, work->part->id, &work->block);
    work->context.size = 0;
    range_encode(&work->part->record, &work->block);
    return error ? error : put_item(work, GROUP_RANGES, work->part->id, &work->block);
}

static int split_before(struct work *work, struct slice term) {
    struct range_merge *merge = work->merge;
    int error = close_block(work);
    struct term_range *part = ranges_extend(&merge->splits);
    if (!part)
        return -ENOMEM;
    part->id = (*merge->next_id)++;
    part->record = merge->range->record;
    part->record.start_size = term.size;
    memcpy(part->record.start, term.data, term.size);
    work->part = part;
    return error;
}

/* It needs no other change, so it is written at once and the range's batch stays small. */
static int shrink_piece(struct work *work, struct silt_key key) {
    struct silt *db = work->index->meta->db;
    struct silt_batch *batch = silt_batch_new(db);
    silt_batch_put(batch, key, work->postings.data, work->postings.size);
    int error = silt_write(db, batch, SILT_WRITE_FREES);
    silt_batch_free(batch);
    work->merge->own_batches += !error;
    return error;
}

static int sift_piece(struct work *work, uint64_t id) {
    const struct index *index = work->index;
    struct name_space space;
    struct silt_key key = key_of_number(GROUP_BLOCKS, id, &space);
    uint64_t last = 0;
    work->postings.size = 0;
    int error = index_load(index, GROUP_BLOCKS, id, &work->loaded);
    if (error ||
        !postings_append(&work->postings, &last, buffer_slice(&work->loaded), work->merge->filter))
        return error ? error : -EUCLEAN;
    if (work->postings.failed)
        return -ENOMEM;
    if (work->postings.size == 0) {
        silt_batch_delete(work->merge->batch, key);
        return 0;
    }
    buffer_put_varint(&work->pieces, id);
    return work->postings.size == work->loaded.size ? 0 : shrink_piece(work, key);
}

static bool join_postings(struct work *work, struct block_entry *entry, const struct term *term) {
    struct buffer *out = &work->postings;
    out->size = work->fresh.size = 0;
    if (term)
        term_postings(&work->index->terms, term, &work->fresh);
    out->failed |= work->fresh.failed;
    if (work->merge->filter || !term || (entry->postings.size && !entry->last_document)) {
        entry->last_document = 0;
        return postings_append(out, &entry->last_document, entry->postings, work->merge->filter) &&
               postings_append(out, &entry->last_document, buffer_slice(&work->fresh),
                               work->merge->filter);
    }
    buffer_put_bytes(out, entry->postings.data, entry->postings.size);
    postings_join(out, entry->last_document, buffer_slice(&work->fresh));
    entry->last_document = term_last_document(term);
    return true;
}

static int combine(struct work *work, struct block_entry *entry, const struct term *term) {
    int error = 0;
    work->pieces.size = 0;
    struct cursor ids = cursor_over(entry->pieces);
    while (!error && work->merge->is_thorough && ids.left > 0)
        error = sift_piece(work, cursor_varint(&ids));
    buffer_put_bytes(&work->pieces, ids.data, ids.left);

    if (error || !join_postings(work, entry, term))
        return error ? error : -EUCLEAN;
    if (work->postings.size >= work->merge->tuning->append_bytes) {
        uint64_t id = (*work->merge->next_id)++;
        buffer_put_varint(&work->pieces, id);
        error = put_item(work, GROUP_BLOCKS, id, &work->postings);
    }
    entry->pieces = buffer_slice(&work->pieces);
    entry->postings = buffer_slice(&work->postings);
    return work->pieces.failed || work->postings.failed ? -ENOMEM : error;
}

static int merge_entry(struct work *work, struct block_entry entry, const struct term *term) {
    int error = term || work->merge->filter ? combine(work, &entry, term) : 0;
    if (error || entry.pieces.size + entry.postings.size == 0)
        return error;
    if (work->block.size >= work->split_bytes)
        error = split_before(work, entry.term);
    entry_put(&work->block, &work->context, &entry);
    return error;
}

/* Equal parts, each with room to grow. */
static size_t split_bytes_for(const struct work *work, struct term *const *terms, size_t count) {
    const struct search_tuning *tuning = work->merge->tuning;
    size_t bytes = work->old.size;
    for (size_t i = 0; i < count; i++)
        bytes += term_text(terms[i]).size + term_postings_bytes(terms[i]) % tuning->append_bytes;
    return bytes <= 2 * (size_t)tuning->block_bytes ? SIZE_MAX
                                                    : bytes / (bytes / tuning->block_bytes);
}

static int merge_entries(struct work *work) {
    struct term *const *terms = (struct term *const *)(void *)work->sorted.data;
    size_t count = work->sorted.size / sizeof(struct term *), done = 0;
    work->split_bytes = split_bytes_for(work, terms, count);
    struct cursor cursor = cursor_over(buffer_slice(&work->old));
    struct block_context context = {0};
    struct block_entry entry;
    int error = 0;
    for (bool has_entry = entry_take(&cursor, &context, &entry);
         !error && (has_entry || done < count);) {
        int order = !has_entry
                        ? 1
                        : (done == count ? -1 : word_compare(entry.term, term_text(terms[done])));
        const struct term *term = order >= 0 ? terms[done++] : NULL;
        error = merge_entry(
            work, order <= 0 ? entry : (struct block_entry){.term = term_text(term)}, term);
        if (order <= 0)
            has_entry = entry_take(&cursor, &context, &entry);
    }
    return error || !cursor.failed ? error : -EUCLEAN;
}

void range_merge_run(struct range_merge *merge) {
    const struct index *index = merge->index;
    struct work work = {merge, index, .part = merge->range};
    merge->batch = silt_batch_new(index->meta->db);
    int error = index_load(index, GROUP_BLOCKS, merge->range->id, &work.old);
    if (!error)
        error = terms_sort(&index->terms, merge->range, &work.sorted);
    if (!error)
        error = merge_entries(&work);
    merge->is_empty = work.block.size == 0;
    merge->error = error ? error : close_block(&work);
    struct buffer *buffers[] = {&work.old,    &work.sorted, &work.pieces, &work.postings,
                                &work.loaded, &work.fresh,  &work.block};
    for (size_t i = 0; i < sizeof buffers / sizeof(struct buffer *); i++)
        buffer_free(buffers[i]);
}
