/* clone, compact --pack and upgrade on images, and what the other commands make of shared data. */
#include "tests/support/shell.h"

#define HELPERS                                                                                    \
    ". \"$SOURCE/tests/support/trees.sh\";"                                                        \
    "used() { siltfs compact \"$1\" > /dev/null; siltfs stat --json \"$1\" | jq .used_bytes; };"   \
    "holds() { rm -rf out; siltfs export \"${@:2}\" | unpack out; same_trees \"$1\" out; };"       \
    "features() { od -An -tu1 -j12 -N1 \"$1\" | xargs; };"

#define WITH_TREE HELPERS "mkdir top; make_tree top/tree; mkfs.siltfs --from top image;"

#define WITH_TEXT                                                                                  \
    HELPERS "mkdir top; cp -r \"$SOURCE\"/{kv,meta,fs,tools,docs} top; cat top/*/*.[ch] "          \
            "top/*/*/*.c > top/all;"

#define WITH_NOISE                                                                                 \
    HELPERS "mkdir -p top/a; head -c 4M /dev/urandom > top/a/large; echo small > top/a/small;"

TEST(a_clone_keeps_everything_and_takes_little) {
    sh(WITH_TREE
       "before=$(used image); siltfs clone image /tree /copy; holds top/tree image /copy;"
       "test $(used image) -lt $((before + 100000)); fsck.siltfs image;"
       "siltfs rm image /tree; test $(used image) -le $((before + 100000));"
       "holds top/tree image /copy; siltfs rm image /copy; test $(used image) -lt 400000");
}

TEST(a_clone_has_only_the_hard_links_that_lie_within_it) {
    sh(WITH_TREE);
    expect_output(
        "siltfs clone image /tree/dir part/; siltfs clone image tree/third tree/soft/file2;"
        "siltfs clone --json image /tree/soft /soft | jq -c .; fsck.siltfs image > /dev/null;"
        "for path in part/2500000 part/deeper/file tree/dir/deeper/file2 tree/third; do"
        "  siltfs dump --json image file $path | jq .inode.links; done",
        "Cloned 11 files, 3.5 MiB.\nCloned 1 file, 2.4 "
        "MiB.\n{\"files\":1,\"bytes\":10}\n2\n1\n1\n3\n");
}

TEST(a_snapshot_or_a_part_of_one_can_be_cloned) {
    sh(WITH_TREE
       "siltfs snapshot create --name v1 image; siltfs rm image /tree; before=$(used image);"
       "siltfs clone image /.snapshots/v1/tree /tree; siltfs clone image /.snapshots/v1 /all;"
       "siltfs snapshot delete --name v1 image; test $(used image) -lt $((before + 100000));"
       "holds top/tree image /tree; holds top/tree image /all/tree; fsck.siltfs image");
}

TEST(a_bad_clone_is_refused_and_changes_nothing) {
    sh(WITH_NOISE
       "mkfs.siltfs --no-sharing --from top image; siltfs snapshot create --name v1 image;"
       "siltfs stat --json image | jq '.sequence, .sharing' > before");
    expect_refusal("siltfs clone image /a/small /a/large", 1, "destination exists");
    expect_refusal("siltfs clone image /a/small /a", 1, "destination exists");
    expect_refusal("siltfs clone image /a/small /", 1, "destination exists");
    expect_refusal("siltfs clone image /a/small /a/..", 1, "destination exists");
    expect_refusal("siltfs clone image /a /.snapshots", 1, "destination exists");
    expect_refusal("siltfs clone image /a /a/b", 1, "inside the source");
    expect_refusal("siltfs clone image / /b", 1, "inside the source");
    expect_refusal("siltfs clone image /a /.snapshots/v1/b", 1, "snapshot cannot be changed");
    expect_refusal("siltfs clone image /.snapshots /b", 1, "name one snapshot");
    expect_refusal("siltfs clone image /a/small /b/", 1, "/b/: Not a directory");
    expect_refusal("siltfs clone image /absent /b", 1, "/absent: No such file");
    expect_refusal("siltfs clone image /a /absent/b", 1, "/absent/b: No such file");
    expect_refusal("siltfs clone image /a /a/small/b", 1, "Not a directory");
    expect_refusal("siltfs clone image /a /$(printf %0256d 0)", 1, "too long");
    expect_refusal("siltfs clone top/a top/b", 1, "not in a siltfs mount");
    expect_refusal("siltfs clone image", 2, "SOURCE and DESTINATION");
    expect_refusal("siltfs clone image /a ''", 2, "empty");
    sh("siltfs stat --json image | jq '.sequence, .sharing' | diff before -");
}

TEST(a_clone_without_room_is_refused_and_changes_nothing) {
    sh("mkdir -p top/a; head -c 4M /dev/urandom | split -b 3000 -a 4 - top/a/;"
       "mkfs.siltfs --size 8M --no-sharing --from top image;"
       "siltfs stat --json image | jq '.sequence, .sharing' > before");
    expect_refusal("siltfs clone image /a /b", 1, "no space left");
    sh("siltfs stat --json image | jq '.sequence, .sharing' | diff before -; fsck.siltfs image");
}

TEST(du_and_stat_count_shared_data_once) {
    sh(WITH_NOISE "head -c 1M /dev/urandom > top/a/own; mkfs.siltfs --from top image;"
                  "siltfs clone image /a /b; siltfs rm image /b/own; siltfs compact image");
    expect_output("for path in / /a /b /a/own /a/large; do siltfs du --json image $path |"
                  "  jq -c 'map_values(. / 1048576 | floor) | [.apparent_bytes, .stored_bytes, "
                  ".shared_bytes]'; done;"
                  "siltfs du image /b | sed 's/.*stored/stored/'; siltfs stat image | grep Sharing",
                  "[9,5,4]\n[5,5,4]\n[4,4,4]\n[1,1,0]\n[4,4,4]\nstored, of which shared 4.0 MiB\n"
                  "Sharing  saves 4.0 MiB\n");
    sh("siltfs rm image /a; siltfs compact image; siltfs du --json image /b | jq -e '.shared_bytes "
       "== 0'");
    expect_equal(stat_field("image", "shared_bytes"), 0);
}

TEST_EACH(packing_makes_an_image_smaller_and_shorter, 2) {
    if (_i)
        expect_ok(setenv("SILTFS_PASSPHRASE", "a secret", true));
    sh(WITH_TEXT
       "mkfs.siltfs ${SILTFS_PASSPHRASE:+--encrypt} --from top image; before=$(used image);"
       "mkfs.siltfs ${SILTFS_PASSPHRASE:+--encrypt} --from top --pack packed;"
       "siltfs compact --pack image | grep '^Packed from';"
       "for file in image packed; do test $(stat -c %s $file) -lt $((before * 3 / 2));"
       "  test $(used $file) -lt $((before - 50000)); holds top $file; fsck.siltfs $file; done;"
       "[[ -z ${SILTFS_PASSPHRASE:-} ]] || (! grep -q silt_options packed)");
}

TEST(a_packed_small_file_is_one_read) {
    sh(WITH_TEXT "mkfs.siltfs --compress none --from top --pack image");
    expect_equal(stat_field("image", "dictionaries"), 2);
    expect_output("for name in kv/open.h tools/bulk/pack.h meta/data/file.h; do"
                  "  siltfs dump --json image lookup $name | jq .lookup.device_reads; done",
                  "1\n1\n1\n");
}

TEST(packing_finds_a_second_import_even_in_a_snapshot) {
    sh(WITH_NOISE
       "mkfs.siltfs --from top image; siltfs snapshot create --name v1 image;"
       "siltfs rm image /a; cp -a top/a top/b; siltfs import --from top image;"
       "siltfs compact --pack --json image | jq -e '.duplicate_bytes == 8 * 1048576';"
       "test $(used image) -lt 4700000; holds top image; holds top/a image .snapshots/v1/a");
}

TEST(mkfs_refuses_a_pack_that_makes_no_sense) {
    expect_refusal("mkfs.siltfs --pack image", 2, "--pack goes with --from");
    expect_refusal("mkfs.siltfs --pack --no-sharing --from . image", 2, "only one of");
}

/* Bit 2 of the incompatible features is what an earlier release refuses. */
TEST_EACH(an_old_image_changes_format_only_on_request, 3) {
    static const char *const requests[] = {"siltfs upgrade image", "siltfs compact --pack image",
                                           "siltfs clone image /dir /copy"};
    sh(HELPERS "zstd -dc \"$SOURCE/tests/tools/versions-1.tar.zst\" | tar -x --strip-components 1;"
               "mkfs.siltfs new; test $(features new) = 4; mkfs.siltfs -f --no-sharing new;"
               "test $(features new) = 0; siltfs export image .snapshots/v2 | unpack v2;"
               "siltfs import --from v2 image; siltfs compact image; fsck.siltfs -fy image;"
               "siltfs resize --size 64M image; test $(features image) = 0;"
               "siltfs stat image | grep 'Sharing  off'");
    sh(requests[_i]);
    expect_output(HELPERS "features image; siltfs upgrade image; holds v2 image .snapshots/v2;"
                          "fsck.siltfs image > /dev/null",
                  "4\nSharing is on already.\n");
}

TEST_EACH(a_stream_has_shared_data_once, 2) {
    sh(WITH_NOISE
       "mkfs.siltfs --from top image; siltfs clone image /a /b; cp -a top/a top/b;"
       "siltfs snapshot create --name v1 image; siltfs clone image /b /c; siltfs rm image /a;"
       "siltfs snapshot create --name v2 image; siltfs send --name v1 image > v1;"
       "siltfs send --name v2 --since v1 image > v2; siltfs send --no-sharing --name v1 image > "
       "old;"
       "test $(stat -c %s v1) -lt 4300000; test $(stat -c %s v2) -lt 3000;"
       "test $(stat -c %s old) -gt 8000000; cmp -n 12 old <(printf 'SILTSEND\\1\\0\\0\\0');"
       "cmp -n 12 v1 <(printf 'SILTSEND\\1\\0\\2\\0')");
    sh(_i ? "mkfs.siltfs --no-sharing replica" : "mkfs.siltfs replica");
    sh(HELPERS
       "(! head -c 3M v1 | siltfs receive replica);"
       "token=$(siltfs snapshot list --json replica | jq -r .receiving.resume);"
       "siltfs send --name v1 --resume $token image | siltfs receive replica;"
       "siltfs receive replica < v2; holds top/a replica /c; holds top/a replica /.snapshots/v1/a;"
       "holds top/a replica /b; fsck.siltfs replica; siltfs compact replica");
    expect_equal(stat_field("replica", "used_bytes") >> 22, _i ? 3 : 1);
    expect_output(HELPERS "features replica", _i ? "0\n" : "4\n");
}

TEST(an_encrypted_stream_has_it_once_too) {
    sh(WITH_NOISE
       "export SILTFS_PASSPHRASE=secret; mkfs.siltfs --from top image; mkfs.siltfs replica;"
       "siltfs clone image /a /b; siltfs snapshot create --name v1 image;"
       "siltfs send --encrypt --name v1 image > v1; test $(stat -c %s v1) -lt 4300000;"
       "siltfs receive replica < v1; holds top/a replica /b");
}

TEST(damage_to_shared_data_names_every_file) {
    sh(WITH_NOISE
       "mkfs.siltfs --from top image; siltfs clone image /a /b; siltfs clone image /a/large /c;"
       "siltfs compact image; at=$(siltfs dump --json image | jq '.value_segments[0].offset');"
       "head -c 16 /dev/zero | dd of=image bs=1 seek=$at conv=notrunc status=none");
    expect_output("(! siltfs scrub image > said 2>&1); grep -o '/[abc][/a-z]*' said | sort -u;"
                  "(! fsck.siltfs -n image > said 2>&1); grep -o '/[abc][/a-z]*' said | sort -u;"
                  "(! fsck.siltfs -y image > said 2>&1); fsck.siltfs image > said; siltfs ls image "
                  "/lost+found | wc -l",
                  "/a/large\n/b/large\n/c\n/a/large\n/b/large\n/c\n3\n");
}

/* What it holds may never change. */
#define SAMPLE_TREE                                                                                \
    HELPERS "mkdir -p top/a; text() { seq 200000 | awk '{ print \"line\", $1 % 211 }'; };"         \
            "text | split -l 20000 - top/a/large; text | split -a 3 -l 400 - top/a/small;"

static void expect_sample(void) {
    sh(SAMPLE_TREE
       "same() { rm -rf out; mkdir out; siltfs export \"$@\" | tar -xC out; diff -r top/a out; };"
       "cd sample; mv ../top .; fsck.siltfs -n image; mkfs.siltfs replica;"
       "siltfs receive replica < v1.stream; siltfs receive replica < v2.stream;"
       "for path in a b c; do same image $path; same replica $path; done;"
       "siltfs stat --json image | jq -e '.dictionaries == 2 and .shared_bytes > 0 and "
       ".stores.log.items > 0';"
       "siltfs rm image /a; siltfs compact image; same image b");
}

TEST(the_stored_sample_of_sharing_opens_whole) {
    sh("zstd -dc \"$SOURCE/tests/tools/sharing-1.tar.zst\" | tar -x");
    expect_sample();
}

/* SILTFS_SAVE_SAMPLE=PATH keeps it, to be compressed and stored for a new format. */
TEST(a_new_sample_of_sharing_opens_whole) {
    sh(SAMPLE_TREE "mkdir sample; cd sample; mkfs.siltfs --compress none --from ../top --pack "
                   "image; rm -r ../top;"
                   "siltfs clone image /a /b; siltfs snapshot create --name v1 image;"
                   "siltfs compact --pack image; siltfs clone image /b /c; siltfs snapshot create "
                   "--name v2 image;"
                   "siltfs send --name v1 image > v1.stream; siltfs send --name v2 --since v1 "
                   "image > v2.stream;"
                   "siltfs clone image /a/largeaa /d");
    if (getenv("SILTFS_SAVE_SAMPLE"))
        sh("tar --sparse --numeric-owner -cf \"$SILTFS_SAVE_SAMPLE\" sample");
    expect_sample();
}
