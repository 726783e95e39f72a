/* The postings in memory: a hash table of terms, each of which is also on its range's list. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/base/hash.h"
#include "meta/search/index.h"

/* Most terms occur once, and their postings then lie behind their text. */
enum {
    FIRST_POSTINGS_BYTES = 2 * VARINT_MAX_BYTES + 4,
    MALLOC_OVERHEAD_BYTES = 16,
    RANGE_MAX_BYTES = 2 << 20
};

size_t terms_find_range(const struct index *index, struct slice term) {
    size_t low = 0;
    for (size_t high = index_range_count(index); high - low > 1;) {
        size_t middle = (low + high) / 2;
        if (term_compare(range_start(index_ranges(index)[middle]), term) <= 0)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* It reads past the end, as a word allows. */
static uint32_t hash_of(const struct index *index, struct slice text) {
    uint64_t hash = index->hash_key;
    size_t done = 0;
    for (; done + sizeof hash < text.size; done += sizeof hash)
        hash = hash_mix(hash ^ load_u64(text.data + done));
    return (uint32_t)hash_mix(
        hash ^ (load_u64(text.data + done) & bits_mask((uint32_t)(8 * (text.size - done)))));
}

static struct term *find(const struct index *index, struct slice text, uint32_t hash) {
    struct term *term = index->buckets[hash & index->bucket_mask];
    while (term && (term->hash != hash || term->size != text.size ||
                    memcmp(term->text, text.data, text.size) != 0))
        term = term->chained;
    return term;
}

const struct term *terms_find(const struct index *index, struct slice text) {
    return find(index, text, hash_of(index, text));
}

static void charge(struct index *index, struct term_range *range, size_t bytes) {
    index->memory_bytes += bytes;
    range->bytes += bytes;
    if (range->bytes > RANGE_MAX_BYTES)
        index->overfull = range;
}

static bool has_first_postings(const struct term *term) {
    return term->postings.data == term->text + term->size;
}

static struct term *add_term(struct index *index, struct term_range *range, struct slice text,
                             uint32_t hash) {
    size_t size = offsetof(struct term, text) + text.size + FIRST_POSTINGS_BYTES;
    struct term *term = malloc(size), **bucket = &index->buckets[hash & index->bucket_mask];
    if (!term)
        return NULL;
    *term =
        (struct term){*bucket, range->terms,
                      range,   .postings = {term->text + text.size, 0, FIRST_POSTINGS_BYTES, false},
                      hash,    (uint8_t)text.size};
    memcpy(term->text, text.data, text.size);
    if (!range->terms) {
        range->first_document = index->now.document;
        range->first_text_byte = index->text_bytes;
    }
    *bucket = range->terms = term;
    charge(index, range, size + MALLOC_OVERHEAD_BYTES);
    return term;
}

static bool enlarge(struct index *index, struct term *term) {
    struct buffer *postings = &term->postings;
    size_t capacity = 2 * postings->capacity;
    bool moves_out = has_first_postings(term);
    uint8_t *data = realloc(moves_out ? NULL : postings->data, capacity);
    if (!data)
        return false;
    if (moves_out)
        memcpy(data, postings->data, postings->size);
    charge(index, term->range,
           moves_out ? capacity + MALLOC_OVERHEAD_BYTES : capacity - postings->capacity);
    *postings = (struct buffer){data, postings->size, capacity, false};
    return true;
}

void terms_add_word(void *context, struct slice word) {
    struct index *index = context;
    struct posting posting = {index->now.document, index->now.position++};
    if (word.size == 0)
        return;
    uint32_t hash = hash_of(index, word);
    struct term *term = find(index, word, hash);
    if (!term) {
        struct term_range *range = index_ranges(index)[terms_find_range(index, word)];
        if (posting_precedes(posting, range->record.merged))
            return;
        term = add_term(index, range, word, hash);
    }
    if (term && (term->postings.capacity - term->postings.size >= (size_t)2 * VARINT_MAX_BYTES ||
                 enlarge(index, term)))
        postings_put(&term->postings, &term->last, posting);
    else
        index->lacks_memory = true;
}

static int compare_terms(const void *a, const void *b) {
    return term_compare(term_text(*(struct term *const *)a), term_text(*(struct term *const *)b));
}

int terms_sort(const struct term_range *range, struct buffer *sorted) {
    for (const struct term *term = range->terms; term; term = term->sibling)
        buffer_put_bytes(sorted, &term, sizeof(struct term *));
    if (sorted->size)
        qsort(sorted->data, sorted->size / sizeof(struct term *), sizeof(struct term *),
              compare_terms);
    return buffer_error(sorted);
}

void terms_drop(struct index *index, struct term_range *range) {
    for (struct term *term = range->terms, *next; term; term = next) {
        struct term **link = &index->buckets[term->hash & index->bucket_mask];
        while (*link != term)
            link = &(*link)->chained;
        *link = term->chained;
        next = term->sibling;
        if (!has_first_postings(term))
            free(term->postings.data);
        free(term);
    }
    index->memory_bytes -= range->bytes;
    index->overfull = index->overfull == range ? NULL : index->overfull;
    range->terms = NULL;
    range->bytes = 0;
}
