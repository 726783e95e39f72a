/* Answering a query: each phrase becomes a list of documents and counts, the lists are combined,
 * and what is left is ranked by BM25. Memory follows the number of documents in the lists. */
#include "meta/search/query/evaluate.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "meta/search/index/block.h"

static const double K1 = 1.2, B = 0.75;

struct match {
    uint64_t document;
    union {
        uint64_t count;
        double score;
    };
};

static struct match *matches_of(const struct buffer *list) {
    return (struct match *)(void *)list->data;
}

static size_t match_count(const struct buffer *list) {
    return list->size / sizeof(struct match);
}

static void add_match(struct buffer *list, uint64_t document, uint64_t count) {
    struct match *last = list->size ? &matches_of(list)[match_count(list) - 1] : NULL;
    if (last && last->document == document)
        last->count += count;
    else
        buffer_put_bytes(list, &(struct match){document, {count}}, sizeof(struct match));
}

static int compare_documents(const void *a, const void *b) {
    const struct match *x = a, *y = b;
    return (x->document > y->document) - (x->document < y->document);
}

/* Sorts a list, and adds up the counts of each document. */
static void tidy(struct buffer *list) {
    size_t count = match_count(list);
    if (count)
        qsort(list->data, count, sizeof(struct match), compare_documents);
    list->size = 0;
    for (size_t i = 0; i < count; i++)
        add_match(list, matches_of(list)[i].document, matches_of(list)[i].count);
}

static const struct match *find_match(const struct buffer *list, uint64_t document) {
    return list->size ? bsearch(&(struct match){.document = document}, list->data,
                                match_count(list), sizeof(struct match), compare_documents)
                      : NULL;
}

/* ---- One term's postings: its own blocks, then its range's, then memory ---- */

struct stream {
    const struct index *index;
    struct cursor pieces;
    struct slice stored;
    const struct term *term; /* or null */
    struct buffer piece;
    struct postings_reader reader;
    int error;
};

static bool next_list(struct stream *stream) {
    struct slice list = {0};
    if (stream->reader.cursor.failed) {
        stream->error = -EUCLEAN;
    } else if (stream->pieces.left) {
        stream->error =
            index_load(stream->index, GROUP_BLOCKS, cursor_varint(&stream->pieces), &stream->piece);
        list = buffer_slice(&stream->piece);
    } else if (stream->stored.size) {
        list = stream->stored;
        stream->stored.size = 0;
    } else if (stream->term) {
        term_postings(&stream->index->terms, stream->term, &stream->piece);
        stream->error = buffer_error(&stream->piece);
        stream->term = NULL;
        list = buffer_slice(&stream->piece);
    } else {
        return false;
    }
    stream->reader = (struct postings_reader){.cursor = cursor_over(list)};
    return !stream->error;
}

static bool stream_next(struct stream *stream) {
    for (;;) {
        if (!postings_next(&stream->reader)) {
            if (!next_list(stream))
                return false;
        } else if (liveness_has(&stream->index->liveness, stream->reader.at.document)) {
            return true;
        }
    }
}

/* The stream points into `block`. */
static int stream_open(const struct index *index, struct slice text, struct buffer *block,
                       struct stream *stream) {
    *stream = (struct stream){index, .term = terms_find(&index->terms, text)};
    int error = index_load(index, GROUP_BLOCKS,
                           index_ranges(index)[terms_find_range(&index->terms, text)]->id, block);
    struct cursor cursor = cursor_over(buffer_slice(block));
    struct block_context context = {0};
    struct block_entry entry;
    int order = -1;
    while (!error && order < 0 && entry_take(&cursor, &context, &entry))
        order = word_compare(entry.term, text);
    if (order == 0) {
        stream->pieces = cursor_over(entry.pieces);
        stream->stored = entry.postings;
    }
    return error || !cursor.failed ? error : -EUCLEAN;
}

/* ---- Phrases ---- */

/* Moves each word's stream to its place in the phrase that starts at `start`, or else `start` on.
 */
static void find_phrases(struct stream *streams, size_t count, struct buffer *list) {
    for (size_t i = 0; i < count; i++) {
        if (!stream_next(&streams[i]))
            return;
    }
    struct posting start = {0};
    for (size_t i = 0, agreeing = 0;; i = (i + 1) % count) {
        const struct posting *at = &streams[i].reader.at;
        struct posting wanted = {start.document, start.position + i};
        while (posting_precedes(*at, wanted)) {
            if (!stream_next(&streams[i]))
                return;
        }
        if (posting_precedes(wanted, *at)) {
            start = (struct posting){at->document, at->position - min_u64(at->position, i)};
            agreeing = 0;
        }
        agreeing += at->position >= i;
        if (agreeing == count) {
            add_match(list, start.document, 1);
            agreeing = 0;
            if (!stream_next(&streams[0]))
                return;
        }
    }
}

static int list_phrase(const struct index *index, const struct query_word *words, size_t count,
                       struct buffer *list) {
    struct stream streams[QUERY_WORDS_MAX] = {0};
    struct buffer blocks[QUERY_WORDS_MAX] = {0};
    int error = 0;
    for (size_t i = 0; !error && i < count; i++)
        error = stream_open(index, query_word_slice(&words[i]), &blocks[i], &streams[i]);
    if (!error && count > 0)
        find_phrases(streams, count, list);
    for (size_t i = 0; i < count; i++) {
        error = error ? error : streams[i].error;
        buffer_free(&streams[i].piece);
        buffer_free(&blocks[i]);
    }
    return error;
}

/* ---- Prefixes ---- */

static int drain(struct stream stream, struct buffer *list) {
    while (stream_next(&stream))
        add_match(list, stream.reader.at.document, 1);
    buffer_free(&stream.piece);
    return stream.error;
}

static int list_prefix_in(const struct index *index, const struct term_range *range,
                          struct slice prefix, struct buffer *list) {
    struct buffer block = {0};
    int error = index_load(index, GROUP_BLOCKS, range->id, &block);
    struct cursor cursor = cursor_over(buffer_slice(&block));
    struct block_context context = {0};
    for (struct block_entry entry; !error && entry_take(&cursor, &context, &entry);) {
        if (word_matches(entry.term, prefix, true))
            error = drain(
                (struct stream){index, cursor_over(entry.pieces), .stored = entry.postings}, list);
    }
    struct buffer sorted = {0};
    error = error ? error : terms_sort(&index->terms, range, &sorted);
    for (size_t i = 0; !error && i < sorted.size / sizeof(struct term *); i++) {
        const struct term *term = ((struct term *const *)(void *)sorted.data)[i];
        if (word_matches(term_text(term), prefix, true))
            error = drain((struct stream){index, .term = term}, list);
    }
    buffer_free(&sorted);
    buffer_free(&block);
    return error || !cursor.failed ? error : -EUCLEAN;
}

static int list_prefix(const struct index *index, struct slice prefix, struct buffer *list) {
    int error = 0;
    size_t number = terms_find_range(&index->terms, prefix), tidy_size = 0;
    do {
        error = list_prefix_in(index, index_ranges(index)[number++], prefix, list);
        if (list->size > 2 * tidy_size) {
            tidy(list);
            tidy_size = list->size;
        }
    } while (!error && number < index_range_count(index) &&
             word_matches(range_start(index_ranges(index)[number]), prefix, true));
    return error;
}

/* ---- Combining and ranking ---- */

static bool satisfies(const struct query *query, const struct buffer *lists, uint64_t document) {
    bool holds = true;
    for (size_t i = 0; i < query->phrase_count; i++) {
        const struct phrase *phrase = &query->phrases[i];
        if (!holds && !phrase->is_alternative)
            return false;
        holds = (holds && phrase->is_alternative) ||
                (find_match(&lists[i], document) != NULL) != phrase->is_excluded;
    }
    return holds;
}

static void list_candidates(const struct query *query, const struct buffer *lists,
                            struct buffer *candidates) {
    size_t i = 0;
    while (query->phrases[i].is_excluded)
        i++;
    do {
        for (size_t j = 0; j < match_count(&lists[i]); j++) {
            if (satisfies(query, lists, matches_of(&lists[i])[j].document))
                add_match(candidates, matches_of(&lists[i])[j].document, 0);
        }
    } while (++i < query->phrase_count && query->phrases[i].is_alternative);
    tidy(candidates);
}

static double score_of(const struct index *index, const struct query *query,
                       const struct buffer *lists, uint64_t number, uint64_t words) {
    double files = (double)index->state.files, score = 0;
    double relative_length = (double)words * files / (double)max_u64(index->state.words, 1);
    for (size_t i = 0; i < query->phrase_count; i++) {
        const struct match *match =
            query->phrases[i].is_excluded ? NULL : find_match(&lists[i], number);
        double holders = fmin((double)match_count(&lists[i]), files),
               count = match ? (double)match->count : 0;
        score += log(1 + (files - holders + 0.5) / (holders + 0.5)) * count * (K1 + 1) /
                 (count + K1 * (1 - B + B * relative_length));
    }
    return score;
}

static int compare_scores(const void *a, const void *b) {
    const struct match *x = a, *y = b;
    int order = (x->score < y->score) - (x->score > y->score);
    return order ? order : compare_documents(a, b);
}

/* Once it is loaded, a candidate's `document` is its offset in `documents`. */
static int rank(const struct index *index, const struct query *query, const struct buffer *lists,
                struct buffer *candidates, struct buffer *ranked) {
    struct match *matches = matches_of(candidates);
    struct buffer documents = {0}, scratch = {0};
    struct document document;
    int error = buffer_error(candidates);
    for (size_t i = 0; !error && i < match_count(candidates); i++) {
        error = index_load_document(index, matches[i].document, &scratch, &document);
        if (error)
            break;
        matches[i] = (struct match){
            documents.size,
            {.score = score_of(index, query, lists, matches[i].document, document.words)}};
        document_encode(&document, &documents);
        error = buffer_error(&documents);
    }
    if (!error && candidates->size)
        qsort(matches, match_count(candidates), sizeof *matches, compare_scores);
    for (size_t i = 0; !error && i < match_count(candidates); i++) {
        struct cursor cursor = cursor_over(buffer_slice(&documents));
        cursor_bytes(&cursor, matches[i].document);
        document_decode(&cursor, &document);
        buffer_put_bytes(ranked, &matches[i].score, sizeof(double));
        document_encode(&document, ranked);
    }
    buffer_free(&documents);
    buffer_free(&scratch);
    return error ? error : buffer_error(ranked);
}

int evaluate_query(const struct index *index, const struct query *query, struct buffer *ranked) {
    struct buffer lists[QUERY_WORDS_MAX] = {0}, candidates = {0};
    int error = 0;
    for (size_t i = 0; !error && i < query->phrase_count; i++) {
        const struct phrase *phrase = &query->phrases[i];
        const struct query_word *words = &query->words[phrase->first];
        error = phrase->is_prefix ? list_prefix(index, query_word_slice(words), &lists[i])
                                  : list_phrase(index, words, phrase->count, &lists[i]);
        error = error ? error : buffer_error(&lists[i]);
        tidy(&lists[i]);
    }
    if (!error) {
        list_candidates(query, lists, &candidates);
        error = rank(index, query, lists, &candidates, ranked);
    }
    for (size_t i = 0; i < query->phrase_count; i++)
        buffer_free(&lists[i]);
    buffer_free(&candidates);
    return error;
}
