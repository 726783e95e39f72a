/* Parsing. Whatever lies between spaces, or between quotes, is cut into words as a file would be.
 */
#include "meta/search/query.h"

#include <utf8proc.h>

#define SPACES " \t\r\n"

struct parser {
    const char *text;
    const char *next;
    struct query *query;
    struct query_fault *fault;
    const char *word_fault;
};

static bool fail(const struct parser *parser, const char *where, const char *reason) {
    *parser->fault = (struct query_fault){reason, (size_t)(where - parser->text)};
    return false;
}

static void add_word(void *context, struct slice word) {
    struct parser *parser = context;
    struct query *query = parser->query;
    if (word.size == 0 || query->word_count == QUERY_WORDS_MAX) {
        parser->word_fault = word.size ? "a query may have at most 64 words"
                                       : "words of over 255 bytes are not indexed";
        return;
    }
    query->words[query->word_count].size = word.size;
    memcpy(query->words[query->word_count++].bytes, word.data, word.size);
}

static bool add_phrase(struct parser *parser, const char *start, size_t size,
                       struct phrase phrase) {
    struct query *query = parser->query;
    struct splitter splitter = {.visit = add_word, .context = parser};
    phrase.first = (uint8_t)query->word_count;
    splitter_feed(&splitter, (struct slice){(const uint8_t *)start, size});
    bool ends_in_word = splitter.size > 0;
    splitter_finish(&splitter);
    phrase.count = (uint8_t)(query->word_count - phrase.first);
    if (parser->word_fault || phrase.count == 0)
        return fail(parser, start,
                    parser->word_fault ? parser->word_fault
                                       : "expected a word: letters, digits or underscores");
    if (phrase.is_prefix && (phrase.count > 1 || !ends_in_word))
        return fail(parser, start + size, "* can only follow a single word");
    query->phrases[query->phrase_count++] = phrase;
    return true;
}

static bool parse_phrase(struct parser *parser, struct phrase phrase) {
    bool is_quoted = *parser->next == '"';
    const char *start = parser->next + is_quoted;
    size_t size = strcspn(start, is_quoted ? "\"" : SPACES "\"*");
    if (is_quoted && !start[size])
        return fail(parser, parser->next, "this quote is not closed");
    parser->next = start + size + is_quoted;
    phrase.is_prefix = *parser->next == '*';
    parser->next += phrase.is_prefix;
    if (*parser->next && !strchr(SPACES, *parser->next))
        return fail(parser, parser->next - phrase.is_prefix,
                    phrase.is_prefix ? "* can only end a word" : "expected a space here");
    return add_phrase(parser, start, size, phrase);
}

static bool take_or(struct parser *parser) {
    bool found = strcspn(parser->next, SPACES) == 2 && strncmp(parser->next, "OR", 2) == 0;
    parser->next += found ? 2 + strspn(parser->next + 2, SPACES) : 0;
    return found;
}

static bool parse_next(struct parser *parser) {
    const struct query *query = parser->query;
    const char *start = parser->next;
    struct phrase phrase = {.is_alternative = take_or(parser)};
    if (phrase.is_alternative && (query->phrase_count == 0 || !*parser->next || take_or(parser)))
        return fail(parser, start, "OR needs a word or a phrase on each side");
    phrase.is_excluded = *parser->next == '-';
    parser->next += phrase.is_excluded;
    if (phrase.is_alternative &&
        (phrase.is_excluded || query->phrases[query->phrase_count - 1].is_excluded))
        return fail(parser, start, "OR cannot join something that is excluded");
    return parse_phrase(parser, phrase);
}

static bool check_encoding(const struct parser *parser) {
    int32_t code;
    for (const char *next = parser->text; *next;) {
        ssize_t length =
            utf8proc_iterate((const uint8_t *)next, (ssize_t)strnlen(next, sizeof code), &code);
        if (length <= 0 || next + length - parser->text > QUERY_MAX_BYTES)
            return fail(parser, next,
                        length <= 0 ? "this is not UTF-8" : "a query may have at most 4096 bytes");
        next += length;
    }
    return true;
}

bool query_parse(const char *text, struct query *query, struct query_fault *fault) {
    struct parser parser = {text, text, query, fault, NULL};
    query->word_count = query->phrase_count = 0;
    bool parsed = check_encoding(&parser), seeks = false;
    while (parsed && *(parser.next += strspn(parser.next, SPACES))) {
        parsed = parse_next(&parser);
        seeks |= parsed && !query->phrases[query->phrase_count - 1].is_excluded;
    }
    return parsed && (seeks || fail(&parser, parser.next,
                                    query->phrase_count ? "expected a word that is not excluded"
                                                        : "expected a word"));
}
