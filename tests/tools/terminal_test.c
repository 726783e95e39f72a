/* Passphrases that are typed. */
#include "tests/support/keyboard.h"

TEST(mkfs_asks_twice_and_other_programs_once_without_echo) {
    expect_equal(keyboard_run("mkdir tree; echo text > tree/file; tar -cC tree . |"
                              "mkfs.siltfs --encrypt --from - image",
                              (const char *[]){"typed words\n", "typed words\n", NULL}),
                 0);
    expect(strstr(keyboard_screen(), "New passphrase for image: "));
    expect(strstr(keyboard_screen(), "The same passphrase again for image: "));
    expect(!strstr(keyboard_screen(), "typed"));
    expect_output("SILTFS_PASSPHRASE='typed words' siltfs cat image /file", "text\n");

    /* A repair opens it twice. */
    sh("printf spoiled | dd of=image bs=1 seek=100 conv=notrunc status=none");
    expect_equal(keyboard_run("fsck.siltfs -y image", (const char *[]){"typed words\n", NULL}), 1);
    expect_equal(keyboard_run("siltfs key add image",
                              (const char *[]){"typed words\n", "new\n", "new\n", NULL}),
                 0);
    sh("SILTFS_PASSPHRASE=new siltfs ls image");
}

static const struct {
    const char *answers[3];
    int status;
    const char *cause;
} slips[] = {
    {{"one\n", "another\n"}, 1, "passphrases differ"},
    {{"\n"}, 1, "passphrase is empty"},
    {{"\004"}, 1, "no passphrase was typed"},
    {{"half\003"}, 128 + SIGINT, ""},
};

TEST_EACH(a_slip_makes_no_image_and_leaves_the_echo_on, COUNT_OF(slips)) {
    expect_equal(keyboard_run("exec mkfs.siltfs --encrypt image", slips[_i].answers),
                 slips[_i].status);
    expect(strstr(keyboard_screen(), slips[_i].cause));
    sh("test ! -e image");
}

TEST(a_line_that_the_terminal_would_cut_short_is_refused) {
    static char line[5000];
    memset(line, 'x', sizeof line - 2);
    line[sizeof line - 2] = '\n';
    expect_equal(keyboard_run("mkfs.siltfs --encrypt image", (const char *[]){line, NULL}), 1);
    expect(strstr(keyboard_screen(), "cannot be typed"));
}

TEST(the_two_ends_of_a_pipeline_ask_in_turn) {
    sh("export SILTFS_PASSPHRASE=words; mkfs.siltfs --encrypt image; mkfs.siltfs --encrypt copy;"
       "siltfs snapshot create --name v1 image");
    expect_equal(keyboard_run("siltfs send --encrypt --name v1 image | siltfs receive copy",
                              (const char *[]){"words\n", "words\n", NULL}),
                 0);
    expect(!strstr(keyboard_screen(), "words"));
}

TEST(a_job_that_is_stopped_at_the_prompt_lets_others_ask_and_then_asks_again) {
    sh("SILTFS_PASSPHRASE=words mkfs.siltfs --encrypt image");
    expect_equal(keyboard_run("set -m; siltfs ls image || :; siltfs ls image; fg",
                              (const char *[]){"\032", "words\n", "words\n", NULL}),
                 0);
}

TEST(a_background_job_fails_and_does_not_wait) {
    expect_equal(
        keyboard_run("set -m; mkfs.siltfs --encrypt image & wait $!", (const char *[]){NULL}), 1);
    expect(strstr(keyboard_screen(), "no terminal"));
}
