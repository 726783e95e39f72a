/* What every command does alike: suggestions, colour, pipes and awkward names. */
#include <jansson.h>

#include "meta/base/text.h"
#include "tests/support/shell.h"

/* The output then has a carriage return before each newline. */
#define ON_TERMINAL "on_terminal() { TERM=${terminal:-xterm} script -qec \"$1\" /dev/null; };"

static const char *const slips[][2] = {
    {"siltfs unmount m", "did you mean 'umount'?"},
    {"siltfs stta image", "did you mean 'stat'?"},
    {"siltfs snap list image", "did you mean 'snapshot'?"},
    {"siltfs snapshot lsit image", "did you mean 'list'?"},
    {"siltfs help improt", "did you mean 'import'?"},
    {"siltfs check image", "did you mean 'fsck.siltfs'?"},
    {"siltfs df image", "did you mean 'stat'?"},
    {"siltfs --verison", "did you mean '--version'?"},
    {"siltfs stat --jsno image", "did you mean '--json'?"},
    {"mkfs.siltfs --lable=x image", "did you mean '--label'?"},
    {"siltfs stat --json=yes image", "'--json' takes no value"},
    {"siltfs ls --json -xl image", "unknown option '-x'"},
    {"siltfs frobnicate", "unknown command 'frobnicate'; see 'siltfs --help'"},
};

TEST(a_slip_gets_a_suggestion_if_one_is_near) {
    for (int i = 0; i < COUNT_OF(slips); i++)
        expect_refusal(slips[i][0], 2, slips[i][1]);
}

TEST(help_and_version_answer_in_every_usual_form) {
    sh("for program in siltfs {mkfs,fsck,mount}.siltfs; do"
       "  $program --version | grep \"^$program " SILTFS_VERSION "\";"
       "  $program -h | grep ^Example; done;"
       "cmp <(siltfs help ls) <(siltfs ls --help); cmp <(siltfs help) <(siltfs --help)");
}

TEST(colour_is_only_for_a_terminal_that_wants_it) {
    expect_output(ON_TERMINAL "mkfs.siltfs image; unset NO_COLOR;"
                              "codes() { grep -c $'\\e' || true; };"
                              "on_terminal 'siltfs stat image' | codes;"
                              "NO_COLOR= on_terminal 'siltfs stat image' | codes;"
                              "NO_COLOR=1 on_terminal 'siltfs stat image' | codes;"
                              "terminal=dumb on_terminal 'siltfs stat image' | codes;"
                              "TERM=xterm siltfs stat image | codes",
                  "5\n5\n0\n0\n0\n");
}

/* The pipe has no reader from the start. A parent may leave SIGPIPE ignored, as systemd does. */
TEST(a_closed_pipe_ends_a_command_in_silence) {
    expect_output("mkdir tree; seq 100000 > tree/file; mkfs.siltfs --from tree image;"
                  "siltfs snapshot create --name v1 image;"
                  "mkfifo pipe; exec 7<> pipe 8> pipe 7<&-; trap '' PIPE;"
                  "for command in 'ls image' 'cat image /file' 'dump image' 'stat --json image'"
                  "  'export image' 'send --name v1 image' --help; do"
                  "  siltfs $command >&8 || echo $?; done | sort -u",
                  "141\n");
}

/* A file for every byte that a name may have, and for controls that take several. */
static void make_awkward_image(void) {
    sh("mkdir tree; cd tree; for byte in {1..46} {48..255}; do"
       "  printf -v name \"n\\\\x$(printf %x $byte)\"; : > \"$name\"; done;"
       "touch $'\\xc2\\x9b2J' $'\\xe2\\x80\\xaeright' $'\\xe2\\x80\\x8f'; mkdir $'\\e[2J\\xff';"
       "ln -s $'\\e]0;title\\a\\xff' link; cd ..; mkfs.siltfs --label $'\\e[2J\\xff' image;"
       "siltfs snapshot create --name empty image; siltfs import --from tree image");
}

static const char *const reports[] = {
    "ls -l image",
    "stat image",
    "dump image",
    "dump image file /$'\\e[2J\\xff'",
    "dump image lookup /$'\\e[1m\\n\\xfe'",
    "diff --since empty image",
};

TEST(no_name_puts_a_control_code_in_a_report_or_an_error) {
    make_awkward_image();
    for (int i = 0; i <= COUNT_OF(reports); i++) {
        char script[200];
        snprintf(script, sizeof script, "siltfs %s",
                 i < COUNT_OF(reports) ? reports[i] : "cat image /$'\\e[2J\\xff' || true");
        test_context("%s", script);
        sh(script);
        const char *text = shell_output();
        expect(strstr(text, "\\x1b") && text_is_utf8(text));
        expect(!strstr(text, "\xc2\x9b") && !strstr(text, "\xe2\x80"));
        for (; *text; text++)
            expect(*text == '\n' || ((uint8_t)*text >= ' ' && *text != '\x7f'));
    }
    sh("test $(siltfs ls image | sort -u | wc -l) = $(find tree -mindepth 1 -printf x | wc -c)");
}

TEST(json_is_valid_and_plain_for_any_name) {
    make_awkward_image();
    for (int i = 0; i < COUNT_OF(reports); i++) {
        char script[200];
        snprintf(script, sizeof script, "siltfs %s --json", reports[i]);
        test_context("%s", script);
        sh(script);
        json_t *report = json_loads(shell_output(), 0, NULL);
        expect(json_object_size(report) > 0);
        json_decref(report);
        for (const char *text = shell_output(); *text; text++)
            expect(*text == '\n' || ((uint8_t)*text >= ' ' && (uint8_t)*text < 0x80));
    }
    expect_output("for name in $'n\\n' 'n\"' 'n\\' $'n\\xff'; do"
                  "  siltfs ls --json image \"/$name\" | jq -j '.entries[].name'; done",
                  "n\nn\"n\\n\\xff");
}

TEST(paths_may_have_spaces_and_commas) {
    expect_output("mkdir -p 'a tree,x/a dir,x'; echo text > 'a tree,x/a dir,x/a file,x';"
                  "mkfs.siltfs --from 'a tree,x' 'an image,x'; siltfs ls 'an image,x' '/a dir,x';"
                  "siltfs cat 'an image,x' '/a dir,x/a file,x'",
                  "a file,x\ntext\n");
}
