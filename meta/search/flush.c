/* Merging a range's postings into its block. The dead are dropped from the block on the way. Blocks
 * of single terms are only appended, and are gone through when enough has died to pay for that. */
#include <errno.h>
#include <stdlib.h>

#include "meta/search/index.h"

enum {
    /* How much text may have to be read again after a crash, and after a rest. */
    DEBT_MAX_BYTES = 1 << 30,
    DEBT_AT_REST_BYTES = 1 << 20,
    DEAD_WORDS_MAX_PERCENT = 25,
};

struct flush {
    struct index *index;
    size_t first, last;            /* the range, and the one of its parts that is being filled */
    const struct liveness *filter; /* or null */
    bool is_thorough;
    size_t split_bytes;

    struct buffer old, sorted, pieces, postings, loaded, fresh;
    struct buffer block;
    struct block_context context;
};

static bool has_many_dead(const struct index *index, const struct term_range *range) {
    return (index->state.dead_words - range->record.dead_words) * 100 >
           index->state.words * DEAD_WORDS_MAX_PERCENT;
}

static void put_block(struct flush *flush, uint64_t id, const struct buffer *bytes) {
    struct name_space space;
    flush->index->terms.lacks_memory |= bytes->failed;
    silt_batch_put(flush->index->batch, key_of_number(GROUP_BLOCKS, id, &space), bytes->data,
                   bytes->size);
}

static void close_block(struct flush *flush) {
    struct index *index = flush->index;
    const struct term_range *range = index_ranges(index)[flush->last];
    struct name_space space;
    put_block(flush, range->id, &flush->block);
    range_encode(&range->record, &index->scratch);
    index_put_scratch(index, key_of_number(GROUP_RANGES, range->id, &space));
    flush->block.size = flush->context.size = 0;
}

static int split_before(struct flush *flush, struct slice term) {
    struct index *index = flush->index;
    close_block(flush);
    struct term_range *range = buffer_reserve(&index->terms.ranges, sizeof(struct term_range *))
                                   ? malloc(sizeof *range)
                                   : NULL;
    if (!range)
        return -ENOMEM;
    *range = (struct term_range){.id = index->state.next_id++,
                                 .record = index_ranges(index)[flush->first]->record};
    range->record.start_size = term.size;
    memcpy(range->record.start, term.data, term.size);
    struct term_range **place = &index_ranges(index)[++flush->last];
    memmove(place + 1, place, index->terms.ranges.size - flush->last * sizeof(struct term_range *));
    *place = range;
    index->terms.ranges.size += sizeof(struct term_range *);
    return 0;
}

/* A piece that shrinks is written at once, so that the batch stays small. It needs no other change.
 */
static int sift_piece(struct flush *flush, uint64_t id) {
    struct index *index = flush->index;
    struct name_space space;
    struct silt_key key = key_of_number(GROUP_BLOCKS, id, &space);
    uint64_t last = 0;
    flush->postings.size = 0;
    int error = index_load(index, GROUP_BLOCKS, id, &flush->loaded);
    if (error ||
        !postings_append(&flush->postings, &last, buffer_slice(&flush->loaded), flush->filter))
        return error ? error : -EUCLEAN;
    if (flush->postings.failed)
        return -ENOMEM;
    if (flush->postings.size == 0) {
        silt_batch_delete(index->batch, key);
        return 0;
    }
    buffer_put_varint(&flush->pieces, id);
    return flush->postings.size == flush->loaded.size
               ? 0
               : silt_put(index->meta->db, key, flush->postings.data, flush->postings.size);
}

static bool join_postings(struct flush *flush, struct block_entry *entry, const struct term *term) {
    struct buffer *out = &flush->postings;
    out->size = flush->fresh.size = 0;
    if (term)
        term_postings(&flush->index->terms, term, &flush->fresh);
    out->failed |= flush->fresh.failed;
    if (flush->filter || !term || (entry->postings.size && !entry->last_document)) {
        entry->last_document = 0;
        return postings_append(out, &entry->last_document, entry->postings, flush->filter) &&
               postings_append(out, &entry->last_document, buffer_slice(&flush->fresh),
                               flush->filter);
    }
    buffer_put_bytes(out, entry->postings.data, entry->postings.size);
    postings_join(out, entry->last_document, buffer_slice(&flush->fresh));
    entry->last_document = term_last_document(term);
    return true;
}

static int combine(struct flush *flush, struct block_entry *entry, const struct term *term) {
    struct index *index = flush->index;
    int error = 0;
    flush->pieces.size = 0;
    struct cursor ids = cursor_over(entry->pieces);
    while (!error && flush->is_thorough && ids.left > 0)
        error = sift_piece(flush, cursor_varint(&ids));
    buffer_put_bytes(&flush->pieces, ids.data, ids.left);

    if (error || !join_postings(flush, entry, term))
        return error ? error : -EUCLEAN;
    if (flush->postings.size >= index->tuning.append_bytes) {
        buffer_put_varint(&flush->pieces, index->state.next_id);
        put_block(flush, index->state.next_id++, &flush->postings);
        flush->postings.size = 0;
    }
    entry->pieces = buffer_slice(&flush->pieces);
    entry->postings = buffer_slice(&flush->postings);
    return flush->pieces.failed || flush->postings.failed ? -ENOMEM : 0;
}

static int merge_entry(struct flush *flush, struct block_entry entry, const struct term *term) {
    int error = term || flush->filter ? combine(flush, &entry, term) : 0;
    if (error || entry.pieces.size + entry.postings.size == 0)
        return error;
    if (flush->block.size >= flush->split_bytes)
        error = split_before(flush, entry.term);
    entry_put(&flush->block, &flush->context, &entry);
    return error;
}

/* Equal parts, each with room to grow. */
static size_t split_bytes_for(const struct flush *flush, struct term *const *terms, size_t count) {
    const struct search_tuning *tuning = &flush->index->tuning;
    size_t bytes = flush->old.size;
    for (size_t i = 0; i < count; i++)
        bytes += term_text(terms[i]).size + term_postings_bytes(terms[i]) % tuning->append_bytes;
    return bytes <= 2 * (size_t)tuning->block_bytes ? SIZE_MAX
                                                    : bytes / (bytes / tuning->block_bytes);
}

static int merge_entries(struct flush *flush) {
    struct term *const *terms = (struct term *const *)(void *)flush->sorted.data;
    size_t count = flush->sorted.size / sizeof(struct term *), done = 0;
    flush->split_bytes = split_bytes_for(flush, terms, count);
    struct cursor cursor = cursor_over(buffer_slice(&flush->old));
    struct block_context context = {0};
    struct block_entry entry;
    int error = 0;
    for (bool has_entry = entry_take(&cursor, &context, &entry);
         !error && (has_entry || done < count);) {
        int order = !has_entry
                        ? 1
                        : (done == count ? -1 : term_compare(entry.term, term_text(terms[done])));
        const struct term *term = order >= 0 ? terms[done++] : NULL;
        error = merge_entry(
            flush, order <= 0 ? entry : (struct block_entry){.term = term_text(term)}, term);
        if (order <= 0)
            has_entry = entry_take(&cursor, &context, &entry);
    }
    return error || !cursor.failed ? error : -EUCLEAN;
}

static void remove_range(struct index *index, size_t number) {
    struct term_range **place = &index_ranges(index)[number];
    struct name_space space;
    silt_batch_delete(index->batch, key_of_number(GROUP_BLOCKS, (*place)->id, &space));
    silt_batch_delete(index->batch, key_of_number(GROUP_RANGES, (*place)->id, &space));
    index->has_changes = true;
    free(*place);
    index->terms.ranges.size -= sizeof(struct term_range *);
    memmove(place, place + 1, index->terms.ranges.size - number * sizeof(struct term_range *));
}

static int flush_range(struct index *index, struct term_range *range) {
    size_t number = terms_find_range(&index->terms, range_start(range));
    struct flush flush = {index, number, number,
                          range->record.dead_words == index->state.dead_words ? NULL
                                                                              : &index->liveness,
                          .is_thorough = has_many_dead(index, range)};
    enum silt_write_mode mode = range->terms ? SILT_WRITE_ADDS : SILT_WRITE_FREES;
    range->record.merged = range->terms ? index->terms.now : range->record.merged;
    range->record.dead_words =
        flush.is_thorough ? index->state.dead_words : range->record.dead_words;
    int error = index_commit(index, mode);
    if (!error)
        error = index_load(index, GROUP_BLOCKS, range->id, &flush.old);
    if (!error)
        error = terms_sort(&index->terms, range, &flush.sorted);
    if (!error)
        error = merge_entries(&flush);
    terms_drop(&index->terms, range);
    if (!error && flush.block.size == 0 && number > 0 && !index_is_replaying(index))
        remove_range(index, number);
    else if (!error)
        close_block(&flush);
    struct buffer *buffers[] = {&flush.old,    &flush.sorted, &flush.pieces, &flush.postings,
                                &flush.loaded, &flush.fresh,  &flush.block};
    for (size_t i = 0; i < sizeof buffers / sizeof(struct buffer *); i++)
        buffer_free(buffers[i]);
    return error ? error : index_commit(index, mode);
}

static struct term_range *fullest(const struct index *index) {
    struct term_range *best = index_ranges(index)[0];
    for (size_t i = 1; i < index_range_count(index); i++)
        best = index_ranges(index)[i]->bytes > best->bytes ? index_ranges(index)[i] : best;
    return best;
}

int flush_to_budget(struct index *index) {
    int error = index->terms.lacks_memory ? -ENOMEM : 0;
    while (!error && !index->meta->options.read_only &&
           (index->terms.overfull || index->terms.memory_bytes > index->tuning.memory_bytes))
        error = flush_range(index, index->terms.overfull ? index->terms.overfull : fullest(index));
    return error;
}

int flush_for_upkeep(struct index *index, bool rests) {
    for (size_t i = 0; i < index_range_count(index); i++) {
        struct term_range *range = index_ranges(index)[i];
        bool is_overdue = range->terms && index->terms.text_bytes - range->first_text_byte >
                                              (rests ? DEBT_AT_REST_BYTES : DEBT_MAX_BYTES);
        if (is_overdue || has_many_dead(index, range)) {
            int error = flush_range(index, range);
            return error ? error : 1;
        }
    }
    return 0;
}
