/* The line that shows progress. */
#include "tests/support/keyboard.h"
#include "tools/print/meter.h"

static const struct {
    struct progress first, now;
    uint64_t elapsed_ms;
    const char *line;
} lines[] = {
    {{0}, {"a", 0, 10, 0, 0}, 0, "a: 0%"},
    {{0}, {"a", 1, 4, 1500, 3 << 20}, 2000, "a: 24%, 1,500 files, 3.0 MiB, 1.5 MiB/s, 0:07 left"},
    {{"", 50, 100, 50, 0},
     {"a", 60, 100, 60, 0},
     1000000,
     "a: 59%, 60 files, 0 files/s, 1:06:41 left"},
    {{0}, {"a", 7, 0, 0, 2048}, 1000, "a: 2.0 KiB, 2.0 KiB/s"},
    {{0}, {"a", 12, 10, 1, 0}, 500, "a: 99%, 1 file, 2 files/s, 0:01 left"},
    {{0}, {"a", 1, UINT64_MAX, 0, 0}, 1000, "a: 0%"}};

TEST(a_line_has_the_share_the_rate_and_the_time_left) {
    for (int i = 0; i < COUNT_OF(lines); i++) {
        struct meter_line line = meter_spell(lines[i].first, lines[i].now, lines[i].elapsed_ms);
        test_context("%s", line.text);
        expect_ok(strcmp(line.text, lines[i].line));
    }
}

static const char *const works[][2] = {
    {"for size in 40M 8M; do head -c $size /dev/urandom > tree/$size;"
     "  siltfs import tree replica 2> said; siltfs compact replica 2> said; done;"
     "siltfs rm replica /40M; siltfs compact replica 2> said; siltfs resize 32M replica",
     "moving: "},
    {"siltfs compact image", "compacting: "},
    {"siltfs compact --pack image", "1 of 4, finding equal data: "},
    {"siltfs scrub image", "checking stores: "},
    {"fsck.siltfs image", "checking stores: "},
    {"siltfs extract image copy", "counting: "},
    {"siltfs send v1 image > sent; cmp sent stream", "sending: "},
    {"siltfs send v2 --since v1 image > sent", "finding changes: "},
    {"siltfs receive replica < stream", "receiving: "},
    {"siltfs import tree replica", "importing: "},
    {"siltfs du image", "counting: "}};

TEST_EACH(long_work_shows_progress_on_a_terminal_and_clears_it, COUNT_OF(works)) {
    sh("mkdir tree; seq 300000 > tree/file; mkfs.siltfs --from tree image; mkfs.siltfs replica;"
       "siltfs snapshot create v1 image; siltfs send v1 image > stream; touch tree/new;"
       "siltfs import tree image; siltfs snapshot create v2 image");
    expect_equal(keyboard_run(works[_i][0], (const char *[]){NULL}), 0);
    const char *shown = strstr(keyboard_screen(), works[_i][1]);
    test_context("%s", keyboard_screen());
    expect(shown);
    const char *last = shown;
    for (const char *next; (next = strstr(last, "\r\033[K"));)
        last = next + strlen("\r\033[K");
    expect(last != shown && !strchr(last, '%'));
}

/* A reader that waits keeps it going for long enough. */
TEST(the_time_left_comes_once_there_is_a_rate) {
    sh("mkdir tree; head -c 30M /dev/urandom > tree/file; mkfs.siltfs --from tree image;"
       "siltfs snapshot create v1 image");
    static const char *const scripts[] = {"siltfs export image", "siltfs send v1 image"};
    for (int i = 0; i < COUNT_OF(scripts); i++) {
        char script[256];
        snprintf(script, sizeof script,
                 "%s | { for i in {1..6}; do head -c 4M; sleep 0.15; done; cat; } > out",
                 scripts[i]);
        expect_equal(keyboard_run(script, (const char *[]){NULL}), 0);
        test_context("%s", keyboard_screen());
        expect(strstr(keyboard_screen(), "B/s, 0:") && strstr(keyboard_screen(), " left"));
    }
}
