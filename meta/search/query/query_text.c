/* Two tables: the characters that stand for ASCII ones, and the syntax that is refused. */
#include "meta/search/query/query_text.h"

#include <fnmatch.h>
#include <utf8proc.h>

static const struct {
    int32_t first, last;
    char plain;
} stand_ins[] = {
    {'\t', '\r', ' '},
    {0x85, 0x85, ' '},
    {0xfeff, 0xfeff, ' '},
    {0x2010, 0x2015, '-'},
    {0x2212, 0x2212, '-'},
    {0xff0d, 0xff0d, '-'},
    {0x2018, 0x201b, '\''},
    {0x2039, 0x203a, '\''},
    {0xff07, 0xff07, '\''},
    {0xab, 0xab, FOREIGN_QUOTE},
    {0xbb, 0xbb, FOREIGN_QUOTE},
    {0x201c, 0x201f, FOREIGN_QUOTE},
    {0x300c, 0x300f, FOREIGN_QUOTE},
    {0xff02, 0xff02, FOREIGN_QUOTE},
    {0xff06, 0xff06, '&'},
    {0xff08, 0xff08, '('},
    {0xff09, 0xff09, ')'},
    {0xff0a, 0xff0a, '*'},
    {0xff5c, 0xff5c, '|'},
    {0xff01, 0xff01, '!'},
    {0x301d, 0x301f, FOREIGN_QUOTE},
    {0xff62, 0xff63, FOREIGN_QUOTE},
};

/* 0 for a character that stands for itself. */
static char plain_form(int32_t code) {
    utf8proc_category_t category = utf8proc_category(code);
    if (category >= UTF8PROC_CATEGORY_ZS && category <= UTF8PROC_CATEGORY_ZP)
        return ' ';
    for (size_t i = 0; i < sizeof stand_ins / sizeof *stand_ins; i++) {
        if (code >= stand_ins[i].first && code <= stand_ins[i].last)
            return stand_ins[i].plain;
    }
    return category == UTF8PROC_CATEGORY_CF ? INVISIBLE : 0;
}

/* Pasted text brings marks of direction and spaces of no width, which would hide an operator or a
 * quote. Within a term they must stay, to part its words as they do in a file. */
static void blank_invisible_edges(char *text) {
    for (char *run = text; (run = strchr(run, INVISIBLE));) {
        size_t size = strspn(run, (const char[]){INVISIBLE, '\0'});
        if (run == text || run[-1] == ' ' || run[size] == ' ' || !run[size])
            memset(run, ' ', size);
        run += size;
    }
}

bool query_text_read(const char *typed, struct query_text *text, struct query_fault *fault) {
    size_t size = 0, offset = 0;
    while (typed[offset]) {
        int32_t code;
        ssize_t length = utf8proc_iterate((const uint8_t *)typed + offset,
                                          (ssize_t)strnlen(typed + offset, sizeof code), &code);
        if (length <= 0 || offset + (size_t)length > QUERY_MAX_BYTES) {
            *fault = (struct query_fault){
                length <= 0 ? "this is not UTF-8" : "a query may have at most 4096 bytes", offset};
            return false;
        }
        char plain = plain_form(code);
        for (ssize_t i = 0; i < (plain ? 1 : length); i++) {
            text->offsets[size] = (uint16_t)offset;
            text->bytes[size++] = *(plain ? &plain : typed + offset + i);
        }
        offset += (size_t)length;
    }
    text->offsets[size] = (uint16_t)offset;
    text->bytes[size] = '\0';
    blank_invisible_edges(text->bytes);
    return true;
}

#define QUOTE_IT "; quote it to search for the text"
#define NO_PATTERNS "there are no patterns, but for a final *" QUOTE_IT
#define NO_NEARNESS "the only nearness is a \"quoted phrase\"" QUOTE_IT

/* Each is a pattern of fnmatch, for the whole of a term or else for any tail of it. */
static const struct {
    const char *pattern;
    bool is_whole;
    const char *reason;
} foreign_syntax[] = {
    {"NEAR", true, NO_NEARNESS},
    {"NEAR[/(]*", true, NO_NEARNESS},
    {"AROUND(*", true, NO_NEARNESS},
    {"XOR", true, "the operators are AND, OR and NOT" QUOTE_IT},
    {"!*", true, "exclude with - or NOT" QUOTE_IT},
    {"^*", true, NO_PATTERNS},
    {"|*", false, "put spaces around | to mean OR, or quote it to search for the text"},
    {"&&*", false, "put spaces around && to mean AND, or quote it to search for the text"},
    {"~", false, "there is no fuzzy search" QUOTE_IT},
    {"~[0-9]*", false, "there is no fuzzy search" QUOTE_IT},
    {"^[0-9]*", false, "words cannot be weighted" QUOTE_IT},
    {"[?]*", false, NO_PATTERNS},
    {"$", false, NO_PATTERNS},
    {".+*", false, NO_PATTERNS},
    {"[a-zA-Z]%", false, NO_PATTERNS},
    {"\\\\[bBdDsSwW]*", false, NO_PATTERNS},
    {"[[][0-9a-zA-Z]-[0-9a-zA-Z]*", false, NO_PATTERNS},
    {"[[][0-9a-zA-Z][0-9a-zA-Z]][a-zA-Z]*", false, NO_PATTERNS},
    {"{[0-9a-zA-Z]*,*}*", false, NO_PATTERNS},
};

/* Any other word before a colon is text, as in "std::map" or "width:0". */
static bool starts_with_field(const char *term) {
    static const char *const fields[] = {
        "after", "author",   "before", "body",   "case",     "content",  "date",  "dir",
        "ext",   "file",     "from",   "folder", "filename", "in",       "inurl", "intitle",
        "is",    "filetype", "kind",   "lang",   "subject",  "language", "name",  "path",
        "repo",  "site",     "size",   "tag",    "text",     "title",    "to",    "type"};
    size_t size = strcspn(term, ":");
    if (!term[size] || !term[size + 1] || term[size + 1] == ':' ||
        strncmp(term + size, "://", strlen("://")) == 0)
        return false;
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        if (strlen(fields[i]) == size && strncasecmp(term, fields[i], size) == 0)
            return true;
    }
    return false;
}

struct query_fault query_text_find_foreign(const char *term) {
    if (starts_with_field(term))
        return (struct query_fault){"there are no fields, only a file's text" QUOTE_IT, 0};
    bool is_windows_path = fnmatch("[a-zA-Z]:\\\\*", term, 0) == 0;
    for (size_t offset = 0; term[offset] && !is_windows_path; offset++) {
        for (size_t i = 0; i < sizeof foreign_syntax / sizeof *foreign_syntax; i++) {
            if ((offset == 0 || !foreign_syntax[i].is_whole) &&
                fnmatch(foreign_syntax[i].pattern, term + offset, 0) == 0)
                return (struct query_fault){foreign_syntax[i].reason, offset};
        }
    }
    return (struct query_fault){0};
}
