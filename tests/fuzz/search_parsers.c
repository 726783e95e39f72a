/* The parsers of queries, of text, and of the search index's items. */
#include <utf8proc.h>

#include "meta/search/index/block.h"
#include "meta/search/index/layout.h"
#include "meta/search/query/query.h"
#include "meta/search/words/decode.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test.h"

/* ---- Queries, and the text that they are matched with ---- */

static void check_query(const struct query *query) {
    size_t words = 0;
    bool seeks = false;
    for (size_t i = 0; i < query->phrase_count; i++) {
        const struct phrase *phrase = &query->phrases[i];
        expect(phrase->first == words && phrase->count > 0);
        expect(!phrase->is_prefix || phrase->count == 1);
        expect(!phrase->is_alternative ||
               (i > 0 && !phrase->is_excluded && !phrase[-1].is_excluded));
        words += phrase->count;
        seeks |= !phrase->is_excluded;
    }
    expect(seeks && words == query->word_count && words <= QUERY_WORDS_MAX);
    for (size_t i = 0; i < words; i++)
        expect(query->words[i].size > 0 && query->words[i].size <= WORD_MAX_BYTES);
}

static void note_word(void *words, struct slice word) {
    expect_that(word.size, <=, WORD_MAX_BYTES);
    buffer_put_string(words, word);
}

/* Returns false if it is binary. */
static bool split_text(struct slice bytes, size_t first_bytes, enum encoding *encoding,
                       struct buffer *words) {
    struct decoder decoder = {.encoding = *encoding};
    struct splitter splitter = {.visit = note_word, .context = words};
    struct cursor cursor = cursor_over(bytes);
    for (int is_last = first_bytes == bytes.size; is_last < 2; is_last++) {
        struct slice text, piece = {cursor.data, is_last ? cursor.left : first_bytes};
        cursor_bytes(&cursor, decode_piece(&decoder, piece, is_last, &text));
        for (ssize_t done = 0, length; done < (ssize_t)text.size; done += length) {
            length = utf8proc_iterate(text.data + done, (ssize_t)text.size - done, &(int32_t){0});
            expect_that(length, >, 0);
        }
        splitter_feed(&splitter, text);
    }
    splitter_finish(&splitter);
    buffer_free(&decoder.text);
    *encoding = decoder.encoding;
    return decoder.encoding != ENCODING_BINARY;
}

/* In each encoding, the words are the same wherever the bytes are cut. */
static void check_text(struct slice bytes) {
    for (enum encoding given = ENCODING_UNKNOWN; given < ENCODING_BINARY; given++) {
        struct buffer whole = {0}, cut = {0};
        enum encoding encoding = given;
        if (split_text(bytes, bytes.size, &encoding, &whole) && given != ENCODING_UNKNOWN) {
            expect(split_text(bytes, bytes.size / 2, &encoding, &cut));
            expect(slice_equal(buffer_slice(&whole), buffer_slice(&cut)));
        }
        buffer_free(&whole);
        buffer_free(&cut);
    }
}

void fuzz_query(struct slice input) {
    struct query query;
    struct query_fault fault;
    char *text = strndup(input.size ? (const char *)input.data : "", input.size);
    if (query_parse(text, &query, &fault))
        check_query(&query);
    else
        expect(fault.reason && fault.offset <= strlen(text));
    free(text);
    check_text(input);
}

void fuzz_query_seeds(void (*visit)(struct slice input, void *context), void *context) {
    static const char *const seeds[] = {"\"spin lock\" irq* -deprecated OR",
                                        "a OR \"b c\" OR d* -e",
                                        "+a AND b NOT c && d || e",
                                        "(a OR b) NEAR c\u3000“d e” title:f~2",
                                        "Cafe\u0301 Straße ᾳ\u0301 使用Linux内核 한국어",
                                        "\xff\xfe\x01\xd8\x01\xdc\xe9\x01"};
    for (int i = 0; i < COUNT_OF(seeds); i++)
        visit(slice_of_text(seeds[i]), context);
}

/* ---- Postings, and the other items. What is accepted must survive being written again. ---- */

static void check_postings(struct slice list) {
    struct buffer copy = {0};
    uint64_t last = 0;
    bool is_accepted = postings_append(&copy, &last, list, NULL);
    struct postings_reader reader = {.cursor = cursor_over(list)};
    struct postings_reader again = {.cursor = cursor_over(buffer_slice(&copy))};
    while (postings_next(&reader)) {
        expect(!is_accepted || (postings_next(&again) && reader.at.document <= last &&
                                memcmp(&reader.at, &again.at, sizeof reader.at) == 0));
    }
    expect(!is_accepted || (!postings_next(&again) && copy.size <= list.size));
    buffer_free(&copy);
}

static void check_block(struct slice bytes) {
    struct block_context read = {0}, written = {0}, read_again = {0};
    struct buffer copy = {0};
    struct block_entry entry, again;
    for (struct cursor cursor = cursor_over(bytes); entry_take(&cursor, &read, &entry);) {
        struct slice before = {written.term, written.size};
        expect(slice_compare(before, entry.term) < 0 && word_compare(before, entry.term) < 0);
        check_postings(entry.postings);
        copy.size = 0;
        entry_put(&copy, &written, &entry);
        struct cursor copied = cursor_over(buffer_slice(&copy));
        expect(entry_take(&copied, &read_again, &again) && cursor_finished(&copied));
        expect(slice_equal(entry.term, again.term) && slice_equal(entry.pieces, again.pieces) &&
               slice_equal(entry.postings, again.postings) &&
               entry.last_document == again.last_document);
    }
    buffer_free(&copy);
}

static void check_records(struct slice bytes) {
    struct index_state state;
    struct range_record range;
    struct document document;
    struct cursor cursor = cursor_over(bytes);
    struct name_space space;
    uint64_t ino;
    if (state_decode(bytes, &state))
        expect_that(state.next_document, >, 0);
    if (range_decode(bytes, &range))
        expect_that(range.start_size, <=, WORD_MAX_BYTES);
    if (document_decode(&cursor, &document)) {
        struct place subject;
        expect(key_to_link(key_of_link(document.ino, &document.subject, &space), &ino, &subject));
        expect(ino == document.ino &&
               slice_equal(place_name(&subject), place_name(&document.subject)));
    }
}

void fuzz_postings(struct slice input) {
    check_postings(input);
    check_block(input);
    check_records(input);
}

void fuzz_postings_seeds(void (*visit)(struct slice input, void *context), void *context) {
    static const char *const terms[] = {"a", "alpha", "alphabetical_order", "b"};
    struct buffer postings = {0}, block = {0};
    struct block_context written = {0};
    for (int i = 0; i < COUNT_OF(terms); i++) {
        for (uint64_t step = 0; step < 8; step++)
            buffer_put_varint(&postings, step * 100 + (step % 4 == 0));
        struct block_context term = {strlen(terms[i]), {0}};
        memcpy(term.term, terms[i], term.size);
        entry_put(&block, &written,
                  &(struct block_entry){{term.term, term.size},
                                        {postings.data, i % 2},
                                        buffer_slice(&postings),
                                        200 * (i + 1)});
    }
    visit(buffer_slice(&postings), context);
    visit(buffer_slice(&block), context);
    buffer_free(&postings);
    buffer_free(&block);
}
