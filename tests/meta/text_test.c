/* Making names safe to print. */
#include "meta/base/text.h"
#include "tests/support/test.h"

static const struct {
    const char *bytes, *escaped;
    bool is_utf8;
} cases[] = {{"plain name", "plain name", true},
             {"caf\xc3\xa9 \xf0\x9f\x93\x81", "caf\xc3\xa9 \xf0\x9f\x93\x81", true},
             {"a\nb\033[2J\x7f", "a\\x0ab\\x1b[2J\\x7f", true},
             {"\\x0a", "\\\\x0a", true},
             {"\xc2\x9b", "\\xc2\\x9b", true},
             {"\xff", "\\xff", false},
             {"\xc3", "\\xc3", false},
             {"\xc0\xaf", "\\xc0\\xaf", false},
             {"\xed\xa0\x80", "\\xed\\xa0\\x80", false},
             {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80", false}};

TEST_EACH(escaping_keeps_text_and_spells_out_the_rest, COUNT_OF(cases)) {
    char *escaped = text_escape(cases[_i].bytes);
    ck_assert_str_eq(escaped, cases[_i].escaped);
    expect_equal(text_is_utf8(cases[_i].bytes), cases[_i].is_utf8);
    free(escaped);
}
