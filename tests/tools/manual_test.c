/* The manuals and bash completion keep up with what the programs say. */
#include "tests/support/shell.h"

/* An example may have another program's options. The pages' markup is taken out. */
#define CHECK_PAGE                                                                                 \
    "has() { tr -d '*\\\\' < \"$SOURCE/docs/man/$1.scd\" > page; grep -qwF -e \"$2\" page ||"      \
    "  { echo \"$1 lacks '$2'\"; exit 1; }; };"                                                    \
    "check() { \"${@:2}\" --help > help; has $1 'EXIT STATUS';"                                    \
    "  for option in $(sed '/^Example/,$d' help | grep -oE -e '--[a-z][a-z-]*'); do"               \
    "    has $1 $option; echo $option; done; };"

TEST(every_command_and_long_option_is_in_its_man_page) {
    sh(CHECK_PAGE "for command in $(siltfs --help | awk '/^  [a-z]/ { print $1 }'); do"
                  "  has siltfs.1 \"siltfs $command\"; check siltfs.1 siltfs $command; done;"
                  "for program in {mkfs,fsck,mount}.siltfs; do check $program.8 $program; done");
    expect(strstr(shell_output(), "--skew") && strstr(shell_output(), "--compress"));
}

TEST(every_mount_option_is_in_the_helpers_man_page) {
    sh(CHECK_PAGE "for word in $(siltfs mount --help |"
                  "  sed -nE 's/^  -o (([a-z_]+, )*[a-z_]+).*/\\1/p' | tr -d ,); do"
                  "  has mount.siltfs.8 $word; echo $word; done");
    expect(strstr(shell_output(), "cache") && strstr(shell_output(), "noexec"));
}

static const struct {
    const char *words; /* the last is being typed */
    const char *offered;
} completions[] = {
    {"siltfs um", "umount"},
    {"siltfs --v", "--version"},
    {"siltfs tune --s", "--size --skew"},
    {"siltfs mount --f", "--foreground"},
    {"siltfs export --a", ""},
    {"siltfs stat fi", ""},
    {"siltfs bogus --", "--help"},
    {"siltfs snapshot ''", "create delete list rollback serve"},
    {"siltfs dump image ma", "manifest"},
    {"siltfs help um", "umount"},
    {"siltfs index o", "off on"},
    {"siltfs key r", "remove"},
    {"siltfs cat --k", "--key-file"},
    {"siltfs mount -o ca", "cache= cachedir= cachesize="},
    {"siltfs mount -o ro,durable = h", "host"},
    {"siltfs rm --t", "--takeover"},
    {"siltfs mount -o ro,nos", "ro,nosuid"},
    {"siltfs mount -o fi", "filters"},
    {"siltfs mount -o cache = 1G,dir", "1G,dirsync"},
    {"mkfs.siltfs --f", "--force --from"},
    {"mkfs.siltfs --compress z", "zstd"},
    {"fsck.siltfs -", "--help --key-file --takeover -a -f -n -p -y"},
};

/* As in an interactive shell, an error does not end it. */
#define COMPLETE(words)                                                                            \
    "set +e; trap - ERR; . \"$SOURCE/tools/packaging/completion.bash\"; COMP_WORDS=(" words ");"   \
    "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); handler=$(complete -p $COMP_WORDS | grep -o '_\\w*');" \
    "$handler $COMP_WORDS \"${COMP_WORDS[-1]}\" \"${COMP_WORDS[-2]}\";"

TEST(completion_offers_what_fits) {
    for (int i = 0; i < COUNT_OF(completions); i++) {
        char script[512];
        snprintf(script, sizeof script, COMPLETE("%s") "echo -n \"${COMPREPLY[*]}\"",
                 completions[i].words);
        test_context("%s", completions[i].words);
        expect_output(script, completions[i].offered);
    }
}

TEST(completion_offers_only_commands_that_exist) {
    sh(COMPLETE("siltfs ''") "set -e; test ${#COMPREPLY[@]} -ge 10;"
                             "for command in ${COMPREPLY[@]}; do siltfs $command --help; done");
}

/* Prints what is missing. A field may be written in a list, as in `stores.{log,hash}`. */
TEST(every_command_long_option_and_json_field_is_in_the_reference) {
    expect_output(
        "has() { grep -qwF -e \"$1\" \"$SOURCE/docs/commands.md\" || echo \"$1\"; };"
        "for command in $(siltfs --help | awk '/^  [a-z]/ { print $1 }'); do has $command;"
        "  for option in $(siltfs $command --help | sed '/^Example/,$d' |"
        "    grep -oE -e '--[a-z][a-z-]*'); do has $option; done; done;"
        "mkdir tree; seq 9999 > tree/file; ln -s file tree/link; mkfs.siltfs --from tree image;"
        "siltfs snapshot create --name v1 image; siltfs rm image /link;"
        "for command in {stat,du,warm,compact,scrub,dump,'resize --size 1G','import --from "
        "tree',ls,"
        "'snapshot list','diff --since v1','index on','search --lines 1'}' image'"
        "  'dump image '{file,lookup}' /file' 'tune --files 1M'; do siltfs $command --json; done |"
        "  jq -r '.. | objects | keys[]' | sort -u > fields; test $(wc -l < fields) -gt 80;"
        "for field in $(< fields); do has $field; done",
        "");
}
