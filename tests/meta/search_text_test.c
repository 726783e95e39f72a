/* What counts as text, as a word and as a query. */
#include <iconv.h>

#include "meta/item/inode.h"
#include "meta/search/query/query.h"
#include "tests/support/search_rig.h"

static void start(struct rig *rig) {
    *rig = (struct rig){.options.foreground = true};
    rig_start(rig, 32 * MIB);
}

static void put_repeated(struct buffer *out, const char *text, size_t times) {
    for (size_t i = 0; i < times; i++)
        buffer_put_bytes(out, text, strlen(text));
}

static void put_encoded(struct buffer *out, const char *text, const char *encoding) {
    char bytes[1024], *from = (char *)text, *to = bytes;
    size_t left = strlen(text), room = sizeof bytes;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    expect(iconv(converter, &from, &left, &to, &room) == 0 && iconv_close(converter) == 0);
    buffer_put_bytes(out, bytes, sizeof bytes - room);
}

static const struct {
    const char *encoding, *text;
} savings[] = {
    {"UTF-8", "Café œuvre\nStraße €5 naïve"},
    {"UTF-8", "\ufeffCafé œuvre\r\nStraße €5 naïve\r\n"},
    {"UTF-8", "Cafe\u0301 œuvre\nStraße €5 nai\u0308ve"},
    {"UTF-8", "CAFÉ ŒUVRE\nSTRASSE €5 NAI\u0308VE"},
    {"UTF-16LE", "\ufeffCafé œuvre\r\nStraße €5 naïve"},
    {"UTF-16BE", "\ufeffCafe\u0301 œuvre\nStraße €5 naïve"},
    {"WINDOWS-1252", "Café œuvre\r\nStraße €5 naïve"},
};

TEST_EACH(text_gives_the_same_hits_however_it_was_saved, COUNT_OF(savings)) {
    struct rig rig;
    struct buffer bytes = {0};
    start(&rig);
    put_encoded(&bytes, savings[_i].text, savings[_i].encoding);
    rig_put_bytes(&rig, "f", buffer_slice(&bytes));
    rig_catch_up(&rig, false);
    expect_hits(&rig, "\"café œuvre strasse 5 naïve\"", "f");
    expect_hits(&rig, "CAFE\u0301 Straße naï*", "f");
    expect_hits(&rig, "cafe OR caf OR uvre OR ve", "");
    expect_equal(rig_status(&rig).words, 5);
    buffer_free(&bytes);
    rig_finish(&rig);
}

static const struct {
    const char *encoding, *mark, *text;
} straddlers[] = {
    {"UTF-8", "", "one straddling_word two"},  {"UTF-8", "", "é𐐀e\u0301x 日本"},
    {"UTF-16LE", "\ufeff", "é𐐀e\u0301x 日本"}, {"UTF-16BE", "\ufeff", "é𐐀e\u0301x 日本"},
    {"WINDOWS-1252", "é", "déjà œuvre"},
};

TEST_EACH(a_chunk_may_end_at_any_byte_of_a_phrase, COUNT_OF(straddlers)) {
    struct rig rig;
    struct buffer text = {0}, space = {0}, bytes = {0};
    char query[64];
    start(&rig);
    put_encoded(&text, straddlers[_i].text, straddlers[_i].encoding);
    put_encoded(&space, " ", straddlers[_i].encoding);
    snprintf(query, sizeof query, "\"%s\"", straddlers[_i].text);
    for (size_t before = 0; before <= text.size; before += space.size) {
        test_context("after %zu bytes", before);
        bytes.size = 0;
        put_encoded(&bytes, straddlers[_i].mark, straddlers[_i].encoding);
        while (bytes.size < CHUNK_BYTES - before)
            buffer_put_bytes(&bytes, space.data, space.size);
        buffer_put_bytes(&bytes, text.data, text.size);
        rig_put_bytes(&rig, "f", buffer_slice(&bytes));
        rig_catch_up(&rig, false);
        expect_hits(&rig, query, "f");
    }
    buffer_free(&text);
    buffer_free(&space);
    buffer_free(&bytes);
    rig_finish(&rig);
}

TEST(binary_files_are_skipped_and_text_ends_at_the_first_chunk_with_a_nul) {
    struct rig rig;
    struct buffer bytes = {0};
    start(&rig);
    rig_put_bytes(&rig, "nul", (struct slice){(const uint8_t *)"early \0", 7});
    rig_put(&rig, "noise", "early \x01\x02\xf3\x81\x03\xff\x04");
    rig_put(&rig, "colours", "\x1b[1m early \x1b[0m\f caf\xe9");
    expect_ok(rig_write(&rig, "sparse", (uint64_t)1 << 44, 0, slice_of_text("early")));
    put_repeated(&bytes, "early   ", CHUNK_BYTES / 8);
    buffer_put_bytes(&bytes, "late \0", 6);
    put_repeated(&bytes, "later   ", CHUNK_BYTES / 4);
    rig_put_bytes(&rig, "mixed", buffer_slice(&bytes));
    rig_catch_up(&rig, false);
    expect_hits(&rig, "early", "colours mixed");
    expect_hits(&rig, "late*", "");
    buffer_free(&bytes);
    rig_finish(&rig);
}

TEST_EACH(a_word_of_over_255_bytes_is_left_out_but_keeps_its_place, 2) {
    const char *letter = _i ? "ể" : "x", *spelled = _i ? "E\u0302\u0309" : "X";
    size_t letters = WORD_MAX_BYTES / strlen(letter);
    struct rig rig;
    struct buffer bytes = {0};
    start(&rig);
    const struct {
        const char *path;
        size_t letters;
    } files[] = {{"longest", letters}, {"over", letters + 1}, {"far_over", 100000}};
    for (int i = 0; i < COUNT_OF(files); i++) {
        bytes.size = 0;
        put_repeated(&bytes, "before ", 1);
        put_repeated(&bytes, spelled, files[i].letters);
        put_repeated(&bytes, " after", 1);
        rig_put_bytes(&rig, files[i].path, buffer_slice(&bytes));
    }
    rig_catch_up(&rig, false);
    bytes.size = 0;
    put_repeated(&bytes, letter, letters);
    buffer_put_u8(&bytes, 0);
    expect_hits(&rig, (const char *)bytes.data, "longest");
    expect_hits(&rig, "x* OR ể*", "longest");
    expect_hits(&rig, "before after -\"before after\"", "far_over longest over");
    buffer_free(&bytes);
    rig_finish(&rig);
}

TEST(scripts_without_spaces_have_a_word_for_each_character) {
    struct rig rig;
    start(&rig);
    rig_put(&rig, "tokyo", "東京都に住む");
    rig_put(&rig, "kyoto", "京都の東、か\u3099く");
    rig_put(&rig, "thai", "ภาษาไทย");
    rig_put(&rig, "korean", "한국어 문서");
    rig_put(&rig, "joined", "使用Linux内核");
    rig_put(&rig, "apart", "使用 Linux 内核");
    rig_catch_up(&rig, false);
    expect_hits(&rig, "京都", "kyoto tokyo");
    expect_hits(&rig, "東京", "tokyo");
    expect_hits(&rig, "東 京", "kyoto tokyo");
    expect_hits(&rig, "がく", "kyoto");
    expect_hits(&rig, "ไทย", "thai");
    expect_hits(&rig, "한국어 -한국", "korean");
    expect_hits(&rig, "linux", "apart");
    expect_hits(&rig, "linux*", "apart joined");
    expect_hits(&rig, "Linux内核", "joined");
    rig_finish(&rig);
}

static void join_word(void *words, struct slice word) {
    buffer_put_string(words, word);
}

TEST(long_stretches_are_split_as_single_bytes_are) {
    uint64_t random = test_seed();
    for (int round = 0; round < 2000; round++) {
        uint8_t text[400];
        uint64_t odds = 1 + random_skewed(&random, 8);
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = random_one_in(&random, odds) ? random_below(&random, 0x80) : 'Z';
        struct buffer whole = {0}, piecemeal = {0};
        struct splitter splitter = {.visit = join_word, .context = &whole};
        splitter_feed(&splitter, (struct slice){text, sizeof text});
        splitter_finish(&splitter);
        splitter.context = &piecemeal;
        for (size_t i = 0; i < sizeof text; i++)
            splitter_feed(&splitter, (struct slice){text + i, 1});
        splitter_finish(&splitter);
        expect(whole.size > 0 && slice_equal(buffer_slice(&whole), buffer_slice(&piecemeal)));
        buffer_free(&whole);
        buffer_free(&piecemeal);
    }
}

TEST(the_ascii_letters_digits_and_underscore_make_words) {
    struct buffer words = {0};
    struct splitter splitter = {.visit = join_word, .context = &words};
    uint8_t all[0x80];
    for (size_t i = 0; i < sizeof all; i++)
        all[i] = i;
    splitter_feed(&splitter, (struct slice){all, sizeof all});
    expect(slice_equal(buffer_slice(&words),
                       slice_of_text("\0120123456789\032abcdefghijklmnopqrstuvwxyz\001_"
                                     "\032abcdefghijklmnopqrstuvwxyz")));
    buffer_free(&words);
}

static const struct {
    const char *query;
    size_t offset;
    const char *reason;
} faults[] = {
    {" ", 1, "expected a word"},
    {"a \"b c", 2, "not closed"},
    {"OR a", 0, "each side"},
    {"a OR", 2, "each side"},
    {"a OR OR b", 2, "each side"},
    {"a OR -b", 2, "excluded"},
    {"-a", 2, "not excluded"},
    {"a - b", 3, "expected a word"},
    {"a*b", 1, "only end a word"},
    {"\"a b\"*", 4, "single word"},
    {"a ++", 2, "expected a word"},
    {"\"a\"b", 3, "expected a space"},
    {"caf\xe9", 3, "not UTF-8"},
    {"AND a", 0, "each side"},
    {"a AND", 2, "each side"},
    {"a AND OR b", 2, "each side"},
    {"a NOT", 2, "NOT needs"},
    {"NOT a", 5, "not excluded"},
    {"a NOT NOT b", 2, "one - or NOT"},
    {"a --force", 2, "one - or NOT"},
    {"a OR NOT b", 2, "excluded"},
    {"a AND b OR c", 8, "brackets"},
    {"a OR b && c", 7, "brackets"},
    {"a OR (b c)", 2, "must all occur"},
    {"(a b) OR c", 6, "must all occur"},
    {"a -(b c)", 2, "only if OR"},
    {"a -(-b)", 2, "only if OR"},
    {"a OR (b c", 5, "not closed"},
    {"a ()", 3, "expected a word"},
    {"a NEAR b", 2, "nearness"},
    {"a NEAR/3 b", 2, "nearness"},
    {"NEAR(a b)", 0, "nearness"},
    {"a AROUND(3) b", 2, "nearness"},
    {"a XOR b", 2, "operators"},
    {"a !b", 2, "exclude with"},
    {"a|b", 1, "spaces around"},
    {"a\\|b", 2, "spaces around"},
    {"a&&b", 1, "spaces around"},
    {"spin~", 4, "fuzzy"},
    {"spin~2", 4, "fuzzy"},
    {"spin^2", 4, "weighted"},
    {"sp?n", 2, "patterns"},
    {"^a", 0, "patterns"},
    {"a$", 1, "patterns"},
    {"a.+b", 1, "patterns"},
    {"spin%", 3, "patterns"},
    {"\\bspin", 0, "patterns"},
    {"[Ss]pin", 0, "patterns"},
    {"v[0-9]", 1, "patterns"},
    {"{spin,lock}", 0, "patterns"},
    {"a title:b", 2, "fields"},
    {"a -Ext:c", 3, "fields"},
    {"“a b", 0, "not closed"},
    {"“a b”, c “d e”", 9, "expected a space"},
    {"a ！b", 2, "exclude with"},
    {"é\u3000“a b”\u00a0x?", 17, "patterns"},
};

TEST_EACH(a_malformed_query_has_an_offset_and_a_reason, COUNT_OF(faults)) {
    struct query query;
    struct query_fault fault;
    expect(!query_parse(faults[_i].query, &query, &fault));
    expect_equal(fault.offset, faults[_i].offset);
    expect(strstr(fault.reason, faults[_i].reason));
}

static const struct {
    const char *query, *hits;
} readings[] = {
    {"spin AND lock", "apart together"},
    {"spin && lock", "apart together"},
    {"spin & lock", "apart together"},
    {"+spin +lock", "apart together"},
    {"spin\u3000lock", "apart together"},
    {"spin\u00a0lock", "apart together"},
    {"\ufeffspin\v\u2028lock", "apart together"},
    {"(spin lock)", "apart together"},
    {"spin NOT lock", "loop"},
    {"spin AND NOT lock", "loop"},
    {"NOT(lock) spin", "loop"},
    {"spin \u2013lock", "loop"},
    {"spin \u2212lock", "loop"},
    {"spin (-lock)", "loop"},
    {"spin -(then OR loop)", "together"},
    {"spin NOT \"spin lock\"", "apart loop"},
    {"then | loop", "apart loop"},
    {"then || loop", "apart loop"},
    {"then\u3000OR\u3000loop", "apart loop"},
    {"（then ＯＲ loop）", "apart loop"},
    {"(then OR loop) AND lock", "apart"},
    {"( (then) OR loo* ) lock", "apart"},
    {"(\"spin lock\" OR (loop OR nothing))", "loop together"},
    {"“spin lock”", "together"},
    {"„spin lock“", "together"},
    {"«spin lock»", "together"},
    {"「spin lock」", "together"},
    {"'spin lock'", "together"},
    {"‘spin lock’", "together"},
    {"+\"spin lock\"", "together"},
    {"loo＊", "loop"},
    {"〝spin lock〞", "together"},
    {"｢spin lock｣", "together"},
    {"«\u00a0spin lock\u00a0»", "together"},
    {"«spin “lock”»", "together"},
    {"“lock «then» spin”", "apart"},
    {"“spin”, “lock then”", "apart"},
    {"“loo”*", "loop"},
    {"spin \u200b-lock", "loop"},
    {"then \u200eOR\u200e\u200b loop", "apart loop"},
    {"\u2066“spin lock”\u2069", "together"},
    {"\u202a\"spin lock\"\u202c", "together"},

    /* Text, and no syntax. */
    {"\"AND\"", "words"},
    {"and not or", "words"},
    {"\"NOT\" 'NEAR'", "words"},
    {"\"spin AND lock\"", ""},
    {"\"spin|lock\"", "together"},
    {"\"title:x\"", "words"},
    {"spin::lock", "together"},
    {"spin:lock", "together"},
    {"spin(lock)", "together"},
    {"spin(&lock);", "together"},
    {"spin[lock]", "together"},
    {"spin&lock", "together"},
    {"(lock)then spin", "apart"},
    {"(lock spin", "apart together"},
    {"'lock spin", "apart together"},
    {"spin’lock", "together"},
    {"spin\u200clock", "together"},
    {"「spin」lock", "together"},
    {"\"spin “lock”\"", "together"},
    {"“loop", "loop"},
    {"C:\\windows", "words"},
    {"~/spin/lock", "together"},
};

TEST(a_query_in_another_tools_habit_means_the_same) {
    struct rig rig;
    start(&rig);
    rig_put_bytes(&rig, "together", slice_of_text("spin lock"));
    rig_put_bytes(&rig, "loop", slice_of_text("spin loop"));
    rig_put_bytes(&rig, "apart", slice_of_text("lock then spin"));
    rig_put_bytes(&rig, "words", slice_of_text("and, or, not, near, title x, c windows"));
    rig_catch_up(&rig, false);
    for (int i = 0; i < COUNT_OF(readings); i++) {
        test_context("%s", readings[i].query);
        expect_hits(&rig, readings[i].query, readings[i].hits);
    }
    rig_finish(&rig);
}

TEST(a_query_may_reach_its_limits_and_no_further) {
    const struct {
        const char *unit;
        size_t most;
    } limits[] = {{" a", QUERY_WORDS_MAX}, {"a", WORD_MAX_BYTES}, {" ", QUERY_MAX_BYTES - 2}};
    for (int i = 0; i < 2 * COUNT_OF(limits); i++) {
        struct buffer text = {0};
        struct query query;
        struct query_fault fault;
        put_repeated(&text, limits[i / 2].unit, limits[i / 2].most + i % 2);
        put_repeated(&text, " z", i / 2 > 0);
        buffer_put_u8(&text, 0);
        expect_equal(query_parse((const char *)text.data, &query, &fault), i % 2 == 0);
        buffer_free(&text);
    }
}
