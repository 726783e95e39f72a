/* The programs on an encrypted image: where passphrases come from, bad ones, keys and streams. */
#include "tests/support/shell.h"

#define SAME_TREES(a, b)                                                                           \
    "mkdir a b; siltfs export " a " | tar -xC a; siltfs export " b                                 \
    " | tar -xC b; diff -r --no-dereference a b;"

#define KEYS "echo first > key; echo second > other;"

/* Each kind of text has a word that nothing else would spell. */
#define TREE                                                                                       \
    "mkdir -p tree/MARKdirectory; echo 'MARKcontent markindexed' > tree/MARKname;"                 \
    "seq -f 'MARKlarge %g' 9999 > tree/large; ln -s MARKtarget tree/link;"                         \
    "setfattr -n user.MARKkey -v MARKvalue tree/MARKname;"

static void make_image(void) {
    sh(KEYS TREE
       "mkfs.siltfs --encrypt --key-file key --compress none --from tree image;"
       "siltfs snapshot create --key-file key --name MARKsnapshot image; cp image before");
}

static const char *const commands[] = {"ls image",
                                       "stat image",
                                       "cat image /large",
                                       "export image",
                                       "du image",
                                       "warm image",
                                       "scrub image",
                                       "dump image",
                                       "diff --since MARKsnapshot image",
                                       "send --name MARKsnapshot image",
                                       "key list image",
                                       "snapshot list image",
                                       "import --from tree image /MARKdirectory",
                                       "index on image",
                                       "search markindexed image",
                                       "rm image /link",
                                       "resize --size 64M image",
                                       "receive --abort image",
                                       "compact image"};

TEST(every_command_works_with_the_passphrase_and_leaves_no_word_in_the_image) {
    make_image();
    for (int i = 0; i < COUNT_OF(commands); i++) {
        test_context("%s", commands[i]);
        expect_ok(setenv("COMMAND", commands[i], true));
        sh("siltfs $COMMAND --key-file key > output");
        expect_output("grep -aciE 'mark(name|cont|large|targ|key|val|snap|index|dir)' image || :",
                      "0\n");
    }
    sh("export SILTFS_KEY_FILE=key; fsck.siltfs -fy image | grep clean;"
       "siltfs cat image /MARKdirectory/large | cmp - tree/large;"
       "siltfs stat --json image | jq -e .encrypted; siltfs stat image | grep encrypted;"
       "siltfs dump --json image | jq -e .superblock.encrypted");
    expect_output("mkfs.siltfs --compress none --from tree plain;"
                  "grep -aoE 'MARK(name|cont|large|targ|key|val|dir)' plain | sort -u | wc -l;"
                  "siltfs stat --json plain | jq .encrypted",
                  "7\nfalse\n");
}

TEST(a_missing_passphrase_stops_every_command_and_changes_nothing) {
    make_image();
    for (int i = 0; i < COUNT_OF(commands); i++) {
        expect_ok(setenv("COMMAND", commands[i], true));
        test_context("%s", commands[i]);
        expect_refusal("setsid -w siltfs $COMMAND", strstr(commands[i], "search") ? 2 : 1,
                       "no terminal");
    }
    sh("cmp image before");
}

static const struct {
    const char *command;
    int status;
    const char *cause;
} refusals[] = {
    {"siltfs compact --key-file other image", 1, "wrong passphrase"},
    {"fsck.siltfs -y --key-file other image", 8, "wrong passphrase"},
    {"setsid -w fsck.siltfs -y image", 8, "no terminal"},
    {"mount.siltfs -f -o keyfile=other image tree", 32, "wrong passphrase"},
    {"siltfs ls --key-file absent image", 1, "cannot read the key file absent: No such file"},
    {"siltfs ls --key-file tree image", 1, "cannot read the key file tree: Is a directory"},
    {"siltfs ls --key-file /dev/null image", 1, "is empty"},
    {"siltfs ls --key-file <(printf '\\r\\n') image", 1, "is empty"},
    {"siltfs ls --key-file /dev/zero image", 1, "longer than 16384 bytes"},
    {"SILTFS_PASSPHRASE= siltfs ls image", 1, "passphrase is empty"},
    {"SILTFS_PASSPHRASE= mkfs.siltfs --encrypt --force image", 1, "passphrase is empty"},
    {"setsid -w mkfs.siltfs --encrypt --force image", 1, "no terminal"},
    {"mkfs.siltfs --encrypt --key-file absent --force image", 1, "cannot read the key file"},
    {"mkfs.siltfs --key-file key --force image", 2, "goes with --encrypt"},
    {"mkfs.siltfs --encrypt --key-file other image", 1, "already holds"},
    {"siltfs key remove --key-file key image", 1, "the last key"},
    {"siltfs key remove --key-file key --slot 8 image", 2, "bad slot"},
    {"siltfs key add --key-file key --new-key-file /dev/null image", 1, "is empty"},
    {"siltfs key add --key-file other --new-key-file other image", 1, "wrong passphrase"},
    {"setsid -w siltfs key add --key-file key image", 1, "give --new-key-file"},
    {"siltfs key list --new-key-file key image", 2, "goes with add"},
    {"siltfs key list plain", 1, "not encrypted"},
    {"siltfs import --key-file key --from tree plain", 1, "not encrypted"},
    {"mount.siltfs -f -o keyfile=key plain tree", 32, "not encrypted"},
    {"mount.siltfs -f -o keyfile= image tree", 1, "expected a path"},
};

TEST(bad_input_gets_one_line_and_changes_nothing) {
    make_image();
    sh("mkfs.siltfs plain");
    for (int i = 0; i < COUNT_OF(refusals); i++) {
        expect_refusal(refusals[i].command, refusals[i].status, refusals[i].cause);
        test_context("%s", refusals[i].command);
        sh("cmp image before");
    }
}

TEST(the_sources_of_a_passphrase_count_in_order) {
    sh(KEYS "SILTFS_PASSPHRASE=first mkfs.siltfs --encrypt image;"
            "SILTFS_KEY_FILE=other SILTFS_PASSPHRASE=second siltfs ls --key-file key image;"
            "SILTFS_KEY_FILE=<(printf 'first\\r\\n') SILTFS_PASSPHRASE=second siltfs ls image;"
            "printf first | siltfs ls --key-file /dev/stdin image;"
            "export SILTFS_PASSPHRASE=first; mkfs.siltfs plain; siltfs ls plain");
    expect_refusal("siltfs ls --key-file <(printf 'first\\n\\n') image", 1, "wrong passphrase");
}

TEST(passphrases_are_added_listed_and_removed_without_rewriting_data) {
    make_image();
    expect_output(
        "slots() { siltfs key list --json --key-file $1 image | jq -c '[.keys[] | .slot, .given]'; "
        "};"
        "siltfs key add --key-file key --new-key-file other image; slots other;"
        "siltfs key remove --key-file key image; slots other;"
        "siltfs key add --json --key-file other --new-key-file <(echo third) image | jq .slot;"
        "siltfs key remove --key-file other --slot 0 image;"
        "siltfs key list --key-file other image | grep -c '^1 .* 64.0 MiB, 3 passes (given)';"
        "cmp -i 128KiB -n $(($(stat -c %s before) - 131072)) image before; siltfs cat --key-file "
        "other image /large | cmp - tree/large",
        "Added the key in slot 1.\n[0,false,1,true]\nRemoved the key in slot 0.\n[1,true]\n0\n"
        "Removed the key in slot 0.\n1\n");
    expect_refusal("siltfs ls --key-file key image", 1, "wrong passphrase");
    expect_refusal("siltfs key add --key-file other --new-key-file other image", 1, "has already");
    sh("siltfs key add --key-file other --new-key-file key image");
    expect_refusal("siltfs key remove --key-file key --slot 3 image", 1, "no key in slot 3");
}

TEST(fsck_repairs_an_encrypted_image) {
    make_image();
    sh("export SILTFS_KEY_FILE=key; siltfs compact image;"
       "at=$(siltfs dump --json image | jq '.value_segments[0].offset + 100');"
       "printf spoiled | dd of=image bs=1 seek=$at conv=notrunc status=none;"
       "siltfs cat image /large && exit 1; siltfs scrub image > said && exit 1; grep /large said;"
       "fsck.siltfs -y image || test $? = 1; siltfs ls image /lost+found | grep '#';"
       "siltfs cat image /MARKname | cmp - tree/MARKname");
}

/* ---- Streams ---- */

TEST(a_stream_is_plain_and_says_so_unless_it_is_encrypted) {
    make_image();
    expect_refusal("siltfs send --key-file key --name MARKsnapshot image > stream", 0,
                   "this stream is plain");
    sh("grep -q MARKsnapshot stream; mkfs.siltfs plain; siltfs receive plain < stream");
    expect_output("siltfs send --key-file key --encrypt --name MARKsnapshot image > secret;"
                  "grep -c MARK secret || :; mkfs.siltfs copy",
                  "0\n");
    expect_refusal("siltfs receive --key-file other copy < secret", 1, "wrong passphrase");
    expect_refusal("setsid -w siltfs receive copy < secret", 1, "no terminal");
    expect_refusal("siltfs receive --key-file key copy < stream", 1, "neither it nor the stream");
    sh("siltfs receive --key-file key copy < secret 2> said; grep 'but copy is not' "
       "said;" SAME_TREES("copy", "plain"));
}

TEST(sending_to_a_new_encrypted_image_encrypts_an_old_one) {
    sh(KEYS TREE "export SILTFS_KEY_FILE=key; mkfs.siltfs --from tree old;"
                 "siltfs snapshot create --name v1 old; mkfs.siltfs --encrypt --compress none new;"
                 "siltfs send --name v1 old 2> said | siltfs receive new; test ! -s said;"
                 "siltfs rm old /link; siltfs snapshot create --name v2 old;"
                 "siltfs send --encrypt --name v2 --since v1 old | siltfs receive new;" SAME_TREES(
                     "new", "old") "! grep -aE 'MARK(name|large)' new");
}
