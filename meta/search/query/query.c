/* Parsing, by descent. Whatever lies between spaces, or between quotes, is cut into words as a file
 * would be.
 *
 *     sequence = operand {[AND | OR] operand}
 *     operand  = [NOT | - | +] (term | quoted | "(" sequence ")")
 *
 * Phrases are added in order, and a group changes the flags of those that it added. What cannot be
 * put as clauses in that way is refused. */
#include "meta/search/query/query.h"

#include "meta/search/query/query_text.h"

enum keyword { KEYWORD_NONE, KEYWORD_AND, KEYWORD_OR, KEYWORD_NOT };

struct parser {
    struct query_text text;
    char *next;
    struct query *query;
    struct query_fault *fault;
    const char *word_fault;
    const char *loose_bracket; /* one that starts a term, and opens no group */
    bool has_or;
};

static bool parse_sequence(struct parser *parser);

static bool fail(const struct parser *parser, const char *where, const char *reason) {
    *parser->fault = (struct query_fault){reason, parser->text.offsets[where - parser->text.bytes]};
    return false;
}

static bool is_break(char byte) {
    return byte == ' ' || byte == '\0';
}

static void skip_spaces(struct parser *parser) {
    parser->next += strspn(parser->next, " ");
}

/* ---- Phrases ---- */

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

static bool add_phrase(struct parser *parser, const char *start, size_t size, bool is_prefix) {
    struct query *query = parser->query;
    struct splitter splitter = {.visit = add_word, .context = parser};
    struct phrase phrase = {.first = (uint8_t)query->word_count, .is_prefix = is_prefix};
    splitter_feed(&splitter, (struct slice){(const uint8_t *)start, size});
    bool ends_in_word = splitter.size > 0;
    splitter_finish(&splitter);
    phrase.count = (uint8_t)(query->word_count - phrase.first);
    if (parser->word_fault || phrase.count == 0)
        return fail(parser, start,
                    parser->word_fault ? parser->word_fault
                                       : "expected a word: letters, digits or underscores");
    if (is_prefix && (phrase.count > 1 || !ends_in_word))
        return fail(parser, start + size, "* can only follow a single word");
    query->phrases[query->phrase_count++] = phrase;
    return true;
}

/* Foreign quotes may nest, and which of them open depends on the language. So a quotation lasts to
 * the end of the first term at which they are paired. Returns its last quote, or null. */
static char *closing_foreign_quote(char *opening) {
    char *last = NULL;
    bool is_open = true;
    for (char *next = opening + 1; is_open ? *next != '\0' : !is_break(*next); next++) {
        is_open ^= *next == FOREIGN_QUOTE;
        last = *next == FOREIGN_QUOTE ? next : last;
    }
    return is_open ? NULL : last;
}

/* Foreign quotes around the start of one term can be ignored, as its words are a phrase anyway. */
static bool is_punctuation(const char *opening, const char *closing) {
    return *opening == FOREIGN_QUOTE && !is_break(closing[1]) && closing[1] != '*' &&
           !memchr(opening, ' ', (size_t)(closing - opening));
}

/* A foreign quote that is left open matters only if more terms follow. */
static bool needs_closing(const char *opening) {
    const char *after_term = opening + strcspn(opening, " ");
    return *opening == '"' || (*opening == FOREIGN_QUOTE && after_term[strspn(after_term, " ")]);
}

/* An apostrophe and its like are quotes only if they stand at the two ends of some terms. */
static char *closing_quote(char *opening) {
    if (*opening == '"')
        return strchr(opening + 1, '"');
    if (*opening == FOREIGN_QUOTE)
        return closing_foreign_quote(opening);
    char *end = *opening == '\'' || *opening == '`' ? strchr(opening + 1, *opening) : NULL;
    while (end && !is_break(end[1]) && end[1] != '*')
        end = strchr(end + 1, *opening);
    return end;
}

static bool check_term(const struct parser *parser, char *start, char *end) {
    char after = *end;
    *end = '\0';
    struct query_fault foreign = query_text_find_foreign(start);
    *end = after;
    return !foreign.reason || fail(parser, start + foreign.offset, foreign.reason);
}

static bool parse_phrase(struct parser *parser) {
    char *quote = closing_quote(parser->next);
    if (!quote && needs_closing(parser->next))
        return fail(parser, parser->next, "this quote is not closed");
    if (quote && is_punctuation(parser->next, quote))
        quote = NULL;
    char *start = parser->next + (quote != NULL);
    char *end = quote ? quote : start + strcspn(start, " \"*");
    parser->next = end + (quote != NULL);
    bool is_prefix = *parser->next == '*';
    if (!is_break(parser->next[is_prefix]))
        return fail(parser, parser->next,
                    is_prefix ? "* can only end a word" : "expected a space here");
    parser->next += is_prefix;
    return (quote || check_term(parser, start, end)) &&
           add_phrase(parser, start, (size_t)(end - start), is_prefix);
}

/* ---- Operators and groups ---- */

static enum keyword take_keyword(struct parser *parser) {
    static const struct {
        const char *spelling;
        enum keyword meaning;
    } keywords[] = {{"AND", KEYWORD_AND},   {"&&", KEYWORD_AND},     {"&", KEYWORD_AND},
                    {"OR", KEYWORD_OR},     {"||", KEYWORD_OR},      {"|", KEYWORD_OR},
                    {"NOT", KEYWORD_NOT},   {"ＡＮＤ", KEYWORD_AND}, {"ＯＲ", KEYWORD_OR},
                    {"ＮＯＴ", KEYWORD_NOT}};
    size_t size = strcspn(parser->next, " (");
    for (size_t i = 0; i < sizeof keywords / sizeof *keywords; i++) {
        const char *spelling = keywords[i].spelling;
        if (size == strlen(spelling) && memcmp(parser->next, spelling, size) == 0) {
            parser->next += size;
            skip_spaces(parser);
            return keywords[i].meaning;
        }
    }
    return KEYWORD_NONE;
}

/* A bracket opens a group only if its mate ends a term. Others are punctuation, as in code. */
static char *closing_bracket(char *opening) {
    size_t depth = 0;
    bool is_quoted = false;
    for (char *next = opening; *opening == '(' && *next; next++) {
        is_quoted ^= *next == '"';
        depth += !is_quoted && *next == '(';
        if (!is_quoted && *next == ')' && --depth == 0)
            return is_break(next[1]) ? next : NULL;
    }
    return NULL;
}

static bool parse_group_or_phrase(struct parser *parser) {
    char *end = closing_bracket(parser->next);
    if (!end && *parser->next == '(' && !parser->loose_bracket)
        parser->loose_bracket = parser->next;
    if (!end)
        return parse_phrase(parser);
    *end = '\0';
    parser->next++;
    bool parsed = parse_sequence(parser);
    parser->next = end + 1;
    return parsed;
}

/* Whether the phrases from `first` on are alternatives to each other. */
static bool is_one_clause(const struct query *query, size_t first) {
    for (size_t i = first + 1; i < query->phrase_count; i++) {
        if (!query->phrases[i].is_alternative)
            return false;
    }
    return !query->phrases[first].is_excluded;
}

static bool parse_operand(struct parser *parser) {
    struct query *query = parser->query;
    const char *start = parser->next;
    enum keyword prefix = take_keyword(parser);
    if (prefix == KEYWORD_AND || prefix == KEYWORD_OR)
        return fail(parser, start,
                    "AND and OR need a word or a phrase on each side; quote one to search for it");
    if (prefix == KEYWORD_NOT && !*parser->next)
        return fail(parser, start, "NOT needs a word or a phrase; quote it to search for it");
    bool is_excluded = prefix == KEYWORD_NOT || *parser->next == '-';
    if (prefix == KEYWORD_NONE && (is_excluded || strspn(parser->next, "+") == 1))
        parser->next++;
    if (is_excluded && (*parser->next == '-' || (prefix && take_keyword(parser))))
        return fail(parser, start, "exclude with one - or NOT; quote it to search for the text");
    size_t first = query->phrase_count;
    if (!parse_group_or_phrase(parser))
        return false;
    if (is_excluded && !is_one_clause(query, first))
        return fail(parser, start, "a group can be excluded only if OR joins all that is in it");
    for (size_t i = first; is_excluded && i < query->phrase_count; i++) {
        query->phrases[i].is_excluded = true;
        query->phrases[i].is_alternative = false;
    }
    return true;
}

/* Makes the latest operand, which starts at `first`, an alternative to the one at `before`. */
static bool join_by_or(struct parser *parser, const char *where, size_t before, size_t first) {
    struct query *query = parser->query;
    parser->has_or = true;
    if (query->phrases[first - 1].is_excluded || query->phrases[first].is_excluded)
        return fail(parser, where, "OR cannot join something that is excluded");
    query->phrases[first].is_alternative = true;
    return is_one_clause(query, before) ||
           fail(parser, where, "OR cannot join a group of words that must all occur");
}

/* Takes an AND or an OR that has an operand after it. Anything else is left for that to refuse. */
static enum keyword take_joint(struct parser *parser) {
    char *start = parser->next;
    enum keyword joint = take_keyword(parser);
    char *after = parser->next;
    enum keyword second = take_keyword(parser);
    bool joins = joint != KEYWORD_NOT && *after && second != KEYWORD_AND && second != KEYWORD_OR;
    parser->next = joins ? after : start;
    return joins ? joint : KEYWORD_NONE;
}

/* Tools differ on whether AND or OR binds tighter, so the two do not mix. */
static bool parse_sequence(struct parser *parser) {
    const struct query *query = parser->query;
    skip_spaces(parser);
    if (!*parser->next)
        return fail(parser, parser->next, "expected a word");
    size_t before = query->phrase_count;
    enum keyword used = KEYWORD_NONE;
    bool parsed = parse_operand(parser);
    for (skip_spaces(parser); parsed && *parser->next; skip_spaces(parser)) {
        const char *start = parser->next;
        enum keyword joint = take_joint(parser);
        if (joint && used && joint != used)
            return fail(parser, start, "AND beside OR needs brackets, as in (a OR b) AND c");
        used = joint ? joint : used;
        size_t first = query->phrase_count;
        parsed = parse_operand(parser) &&
                 (joint != KEYWORD_OR || join_by_or(parser, start, before, first));
        before = joint == KEYWORD_OR ? before : first;
    }
    return parsed;
}

bool query_parse(const char *text, struct query *query, struct query_fault *fault) {
    struct parser parser = {.query = query, .fault = fault};
    parser.next = parser.text.bytes;
    query->word_count = query->phrase_count = 0;
    if (!query_text_read(text, &parser.text, fault) || !parse_sequence(&parser))
        return false;
    if (parser.has_or && parser.loose_bracket)
        return fail(&parser, parser.loose_bracket, "this bracket is not closed at a term's end");
    for (size_t i = 0; i < query->phrase_count; i++) {
        if (!query->phrases[i].is_excluded)
            return true;
    }
    return fail(&parser, parser.next, "expected a word that is not excluded");
}
