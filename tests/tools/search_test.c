/* index and search on images. */
#include <jansson.h>

#include "tests/support/shell.h"

static void make_image(void) {
    sh("mkdir -p in/d; printf 'spin lock\\r\\nother\\nspin\\nlock' > in/d/both;"
       "echo 'spin spin spin' > in/often; echo 'lock, and many other words, to spin' > in/once;"
       "ln -s d in/soft; mkfs.siltfs --from in image; siltfs index on image");
}

TEST(search_prints_paths_best_first_and_exits_as_grep_does) {
    make_image();
    expect_output("siltfs search spin image", "/often\n/d/both\n/once\n");
    expect_output("siltfs search --limit 1 spin image", "/often\n");
    expect_output("siltfs search spin image d/; siltfs search spin image /soft;"
                  "siltfs search spin image once",
                  "d/both\n/soft/both\nonce\n");
    expect_output("siltfs search -- '-many lock' image", "/d/both\n");
    expect_output("siltfs search --null lock image | tr '\\0' '|'", "/d/both|/once|");
    expect_output(
        "siltfs search absent image || echo $?; siltfs search --limit 0 spin image || echo $?",
        "1\n1\n");
    expect_refusal("siltfs search spin image absent", 2, "No such file");
    expect_refusal("siltfs search spin in", 2, "not a siltfs mount or image");
    expect_refusal("siltfs search spin image > /dev/full", 2, "No space left");
    expect_equal(shell_status("siltfs search --limit many spin image"), 2);
    expect_equal(shell_status("siltfs search image"), 2);
}

TEST(lines_are_numbered_and_a_phrase_counts_for_the_line_that_ends_it) {
    make_image();
    expect_output("siltfs search --lines '\"spin lock\"' image",
                  "/d/both:1:spin lock\n/d/both:4:lock\n");
    expect_output("siltfs search --lines -Z 'oth* -many' image | tr '\\0' '|'",
                  "/d/both|2:other\n");
    expect_output(
        "mkdir more; { printf '%0999d' 0 | tr 0 ' '; echo 'é far'; } > more/long;"
        "printf '\\xff\\xfef\\0a\\0r\\0 \\0\\xe9\\0' > more/wide;"
        "siltfs import --from more image > /dev/null; siltfs search --lines far image wide;"
        "siltfs search --lines far image long | wc -c",
        "wide:1:far é\n1007\n");
}

TEST(search_and_index_report_as_json) {
    make_image();
    expect_output(
        "siltfs search --json --lines many image | sed 's/\"score\": [0-9.]*/S/' | tr -d ' \\n'",
        "{\"matches\":[{\"path\":\"/once\",S,\"lines\":[{\"number\":1,\"text\":"
        "\"lock,andmanyotherwords,tospin\"}]}],\"current\":true}");
    sh("siltfs search --json --lines 'spin OR lock' image");
    json_t *answer = json_loads(shell_output(), 0, NULL),
           *matches = json_object_get(answer, "matches");
    expect_equal(json_array_size(matches), 3);
    expect_equal(json_array_size(json_object_get(json_array_get(matches, 0), "lines")), 3);
    json_decref(answer);
    expect_output("{ siltfs search --json absent image || echo $?; } | tr -d ' \\n'",
                  "{\"matches\":[],\"current\":true}1");
    expect_output(
        "siltfs index status --json image | grep -E 'state|current|documents|words' | tr -d ' \\n'",
        "\"state\":\"on\",\"current\":true,\"documents\":3,\"words\":15,");
}

TEST(a_malformed_query_is_shown_with_a_mark_at_its_fault) {
    expect_equal(shell_status("trap - ERR; siltfs search 'é 日本 \"open' image"), 2);
    expect(strstr(shell_output(), "this quote is not closed\n  é 日本 \"open\n         ^\n"));
}

TEST(with_the_index_off_the_message_says_how_to_turn_it_on) {
    make_image();
    expect_output("siltfs index off image; siltfs index off image; siltfs index status image;"
                  "fsck.siltfs -n image > /dev/null",
                  "Index    off\n");
    expect_refusal("siltfs search spin image", 2, "'siltfs index on'");
    expect_refusal("siltfs index wait image", 1, "'siltfs index on'");
}

TEST(an_images_index_follows_import_rm_rollback_and_receive) {
    make_image();
    sh("siltfs snapshot create --name first image; echo fresh > in/once;"
       "siltfs import --from in image; siltfs rm image d; siltfs snapshot create --name second "
       "image;"
       "siltfs send --name second --since first image > stream");
    const char *ask =
        "siltfs search 'lock OR fresh' image | sort; siltfs search fresh image || true";
    expect_output(ask, "/once\n/once\n");
    sh("siltfs snapshot rollback --force --name first image");
    expect_output(ask, "/d/both\n/once\n");
    sh("siltfs receive image < stream");
    expect_output(ask, "/once\n/once\n");
    sh("fsck.siltfs -n image");
}

TEST(searching_an_image_that_is_up_to_date_leaves_it_as_it_is) {
    make_image();
    sh("siltfs rm image once; siltfs index wait image; cp image before; siltfs search spin image;"
       "siltfs index status image | grep 'up to date'; cmp image before");
}

/* The file is large, because the postings of a little text may stay in memory. */
TEST(a_block_that_rots_is_found_by_fsck_and_built_afresh) {
    sh("mkdir in; (echo Zqxjkvwzz; seq 200000) > in/rare;"
       "mkfs.siltfs --compress none --from in image; siltfs index on image; siltfs compact image;"
       "for at in $(grep -abo qxjkvwzz image | cut -d: -f1); do"
       "  [[ $(tail -c +$at image | head -c 1 | tr -d '\\0') == Z ]] ||"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc status=none; "
       "done");
    expect_equal(shell_status("siltfs search zqxjkvwzz image"), 2);
    expect(strstr(shell_output(), "the search index is damaged"));
    expect_equal(shell_status("fsck.siltfs -n image"), 4);
    expect_equal(shell_status("fsck.siltfs -y image"), 1);
    expect_output("siltfs search zqxjkvwzz image; fsck.siltfs -n image > /dev/null", "/rare\n");
}
