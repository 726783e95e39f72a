/* Sizes as people write them. */
#include "tests/support/test.h"
#include "tools/print/units.h"

TEST(sizes_take_any_usual_spelling) {
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"4096", 4096},           {"512M", 512 << 20}, {"2g", 2U << 30}, {"1.5GiB", 3 << 29},
        {"1.5 gib", 3 << 29},     {"10kB", 10240},     {".5K", 512},     {"7b", 7},
        {"1T", (uint64_t)1 << 40}};
    for (int i = 0; i < COUNT_OF(cases); i++) {
        uint64_t bytes;
        test_context("%s", cases[i].text);
        expect(size_parse(cases[i].text, &bytes) && bytes == cases[i].bytes);
    }
}

TEST(anything_else_is_refused) {
    static const char *const cases[] = {
        "",   "M",   "-1",   "1X",  "1.5", "1MM", "1,5G",
        "8E", "1 0", "0x10", "1e3", ".",   "1iB", "99999999999999999999"};
    for (int i = 0; i < COUNT_OF(cases); i++) {
        test_context("%s", cases[i]);
        expect(!size_parse(cases[i], &(uint64_t){0}));
    }
}

TEST(space_around_a_quantity_is_ignored) {
    static const char *const sizes[] = {" 2K",      "2K ",        "2KiB\r", "2048\r\n",
                                        "2\u00a0K", "2\u202fKiB", "2  kB",  "2\tK"};
    static const char *const counts[] = {" 2048", "2,048\r", "2.048k\n", "2.048e3\u00a0"};
    uint64_t value;
    uint32_t milliseconds;
    for (int i = 0; i < COUNT_OF(sizes); i++)
        expect(size_parse(sizes[i], &value) && value == 2048);
    for (int i = 0; i < COUNT_OF(counts); i++)
        expect(count_parse(counts[i], &value) && value == 2048);
    expect(seconds_parse(" 0.5\r", &milliseconds) && milliseconds == 500);
    expect(!size_parse(" ", &value) && !count_parse("\r", &value));
    expect(!seconds_parse("5 m", &milliseconds));
}

TEST(a_point_or_comma_that_has_two_readings_is_refused) {
    static const char *const cases[] = {"4.000", "250.000\r",  "4.000B", "0,500",
                                        "1,5G",  "1.234,567k", "1 024"};
    uint64_t value;
    for (int i = 0; i < COUNT_OF(cases); i++) {
        test_context("%s", cases[i]);
        expect(!size_parse(cases[i], &value) && !count_parse(cases[i], &value));
    }
    expect(size_parse("4.0", &value) && value == 4);
    expect(size_parse("4096.000", &value) && value == 4096);
    expect(size_parse("1.500K", &value) && value == 1536);
    expect(!size_parse("1,024M", &value) && count_parse("1,500k", &value) && value == 1500000);
    expect(count_parse("1,500.5k", &value) && value == 1500500);
    expect(count_parse("1,500,000k", &value) && value == 1500000000);
}

TEST(numbers_are_spelled_for_reading) {
    expect_ok(strcmp(size_spell(1023).text, "1023 B"));
    expect_ok(strcmp(size_spell((1 << 20) - 1).text, "1.0 MiB"));
    expect_ok(strcmp(size_spell(UINT64_MAX).text, "16.0 EiB"));
    expect_ok(strcmp(count_spell(999).text, "999"));
    expect_ok(strcmp(count_spell(1234567).text, "1,234,567"));
}

TEST(counts_take_any_usual_spelling) {
    static const char *const same[] = {"1300000", "1,300,000", "1300k", "1.3M", "1.3e6", "0.0013G"};
    static const char *const refused[] = {"", "1.5", "1,30", ",300", "1kk", "1e99", "-1", "1MiB"};
    uint64_t count;
    for (int i = 0; i < COUNT_OF(same); i++)
        expect(count_parse(same[i], &count) && count == 1300000);
    for (int i = 0; i < COUNT_OF(refused); i++)
        expect(!count_parse(refused[i], &count));
}
