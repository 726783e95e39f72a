/* The manuals and the shells' completion keep up with what the programs say. */
#include "tests/support/shell.h"

#define MANUAL ". \"$SOURCE/tests/tools/manual.sh\";"

TEST(help_the_man_pages_and_the_reference_have_the_same_commands_and_synopses) {
    expect_output(MANUAL "compare_commands; each_command compare_synopses; test $checked -ge 31",
                  "");
}

TEST(they_have_the_same_options_and_the_programs_take_them) {
    expect_output(MANUAL "each_command compare_options; test $checked -ge 31", "");
}

TEST(they_have_the_same_mount_options_and_a_mount_takes_them) {
    expect_output(MANUAL "compare_mount_options; test $checked -ge 26", "");
}

/* scdoc would take such a line for a request to roff, and drop its dot. */
TEST(no_line_of_a_man_page_starts_with_a_dot) {
    expect_output(
        "cat \"$SOURCE\"/docs/man/*.scd | awk '/^\\t+\\./ { print } END { print (NR > 0) }'",
        "1\n");
}

TEST(every_link_leads_somewhere_and_the_readme_lists_every_page) {
    expect_output(MANUAL "check_links; test $checked -ge 100", "");
}

static const struct {
    const char *line; /* its last word is being typed */
    const char *offered;
} completions[] = {
    {"siltfs um", "umount"},
    {"siltfs ex", "export extract"},
    {"siltfs --v", "--version"},
    {"siltfs tune --s", "--size --skew"},
    {"siltfs mount --f", "--foreground"},
    {"siltfs export --a", ""},
    {"siltfs stat zz", ""},
    {"siltfs bogus --", "--help"},
    {"siltfs snapshot ", "create delete list rollback serve"},
    {"siltfs snapshot --name v1 --json r", "rollback"},
    {"siltfs snapshot create r", ""},
    {"siltfs dump image ma", "manifest"},
    {"siltfs help um", "umount"},
    {"siltfs index o", "off on"},
    {"siltfs key r", "remove"},
    {"siltfs cat --k", "--key-file"},
    {"siltfs mount -o cache", "cache= cachedir= cachesize="},
    {"siltfs mount -o ro,durable=h", "ro,durable=host"},
    {"siltfs rm --t", "--takeover"},
    {"siltfs mount -o ro,nos", "ro,nosuid"},
    {"siltfs mount -o ui", "uid="},
    {"siltfs mount -o cache=1G,dir", "cache=1G,dirsync"},
    {"mkfs.siltfs --f", "--force --from"},
    {"mkfs.siltfs --compress z", "zstd"},
    {"fsck.siltfs -", "--help --key-file --takeover --version -a -f -n -p -y"},
};

static const char *const shells[] = {"bash", "zsh", "fish"};

TEST_EACH(each_shell_offers_what_fits, COUNT_OF(shells)) {
    for (int i = 0; i < COUNT_OF(completions); i++) {
        char script[256];
        snprintf(script, sizeof script, MANUAL "offers %s '%s'", shells[_i], completions[i].line);
        test_context("%s: %s", shells[_i], completions[i].line);
        expect_output(script, completions[i].offered);
    }
}

TEST(where_nothing_fits_a_file_is_offered) {
    expect_output(MANUAL
                  "touch photos.img; offers zsh 'siltfs ls pho'; offers fish 'siltfs ls pho'",
                  "photos.imgphotos.img");
}

TEST(completion_offers_only_commands_that_exist) {
    sh(MANUAL "diff <(offers bash 'siltfs ' | xargs -n 1) <(commands | sort)");
}

/* Prints what is missing. A field may be written in a list, as in `stores.{log,hash}`. */
TEST(every_json_field_is_in_the_reference) {
    expect_output(
        "mkdir tree; seq 9999 > tree/file; ln -s file tree/link; mkfs.siltfs --from tree image;"
        "siltfs snapshot create v1 image; siltfs rm image /link;"
        "for command in {stat,du,warm,compact,scrub,dump,identify,'resize 1G','import tree','ls "
        "-R',"
        "'snapshot list','diff v1','index on','search --lines 1'}' image' 'du image / /file'"
        "  'dump image '{file,lookup}' /file' 'tune 1M' 'extract image copy'; do"
        "  siltfs $command --json; done |"
        "  jq -r '.. | objects | keys[]' | sort -u > fields; test $(wc -l < fields) -gt 80;"
        "for field in $(< fields); do"
        "  grep -qwF -e $field \"$SOURCE/docs/commands.md\" || echo $field; done",
        "");
}
