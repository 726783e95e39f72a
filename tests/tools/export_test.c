/* Exporting to a file. */
#include "tests/support/shell.h"

#define TREES ". \"$SOURCE/tests/support/trees.sh\";"

static const char *const kinds[][2] = {
    {"tar", "cat"},      {"tar.gz", "gzip -d"},  {"TGZ", "gzip -d"},   {"tar.bz2", "bzip2 -d"},
    {"tar.xz", "xz -d"}, {"tar.zst", "zstd -d"}, {"tar.lz4", "lz4 -d"}};

TEST_EACH(the_suffix_picks_the_compressor, COUNT_OF(kinds)) {
    char script[512];
    snprintf(script, sizeof script,
             TREES "make_tree tree; mkfs.siltfs --from tree image; siltfs export -o out.%s image;"
                   "%s < out.* > plain; unpack copy < plain; same_trees tree copy",
             kinds[_i][0], kinds[_i][1]);
    sh(script);
}

TEST(zip_and_cpio_have_copies_of_hard_links_and_name_what_they_cannot_hold) {
    sh("mkdir -p tree/{dir,empty}; cd tree; seq 400000 > dir/large; ln dir/large again; echo a > "
       "caf$'\\xc3\\xa9';"
       "truncate -s 3M holes; ln -s dir soft; chmod 750 again; cd ..; mkfs.siltfs --from tree "
       "image;"
       "siltfs export --output out.zip image; LC_ALL=C.UTF-8 unzip -q out.zip -d zip;"
       "siltfs export --output out.cpio.gz image; mkdir cpio; zcat out.cpio.gz | cpio -idD cpio;"
       "for copy in zip cpio; do diff -r --no-dereference tree $copy;"
       "  test $(stat -c %a $copy/again) = 750; done");
    expect_refusal(
        "mkfifo tree/fifo; mkfs.siltfs -f --from tree image; siltfs export -o 2.zip image", 1,
        "./fifo: zip cannot hold");
    expect_refusal("truncate -s 4G tree/huge; mkfs.siltfs -f --from tree image;"
                   "siltfs export -o 2.cpio image",
                   1, "./huge: cpio cannot hold");
    sh("test ! -e 2.zip; test ! -e 2.cpio");
    expect_refusal("rm tree/{huge,fifo}; setfattr -n user.a tree/holes tree/dir;"
                   "mkfs.siltfs -f --from tree image; siltfs export -o 3.zip image",
                   0, "warning");
}

/* Bit 11 of a zip header's flags declares UTF-8. */
TEST(zip_and_cpio_claim_nothing_false_of_a_name_or_a_time) {
    expect_output(
        "mkdir tree; for name in $'\\xff' $'\\xc3\\xa9'; do rm -f tree/*; touch tree/$name;"
        "  mkfs.siltfs -f --from tree image; siltfs export -o out.zip image;"
        "  od -An -tu1 -j7 -N1 out.zip | xargs; done",
        "0\n8\n");
    expect_refusal("touch -d @-1000 tree/*; mkfs.siltfs -f --from tree image;"
                   "siltfs export -o out.cpio image",
                   0, "out of the format's span");
    expect_output("mkdir copy; cpio --quiet -imD copy < out.cpio; stat -c %Y copy/*", "0\n");
}

TEST(a_failed_export_leaves_the_old_file_and_no_other) {
    sh("mkdir tree out; head -c 3M /dev/urandom > tree/file; mkfs.siltfs --from tree image;"
       "echo old > out/a.tar.gz; chmod 640 out/a.tar.gz; ln -s a.tar.gz out/link.tgz");
    expect_refusal("trap '' XFSZ; ulimit -f 1000; siltfs export -o out/a.tar.gz image", 1,
                   "too large");
    expect(shell_status("ulimit -c 0 -f 1000; siltfs export -o out/b.tar image") > 128);
    expect_refusal("siltfs export -o out/a.tar.gz image /absent", 1, "No such file");
    expect_output(
        "ls -A out | xargs; cat out/a.tar.gz; siltfs export -o out/link.tgz image;"
        "stat -c %a out/a.tar.gz; tar -tf out/a.tar.gz; siltfs export -o - image | tar -t",
        "a.tar.gz link.tgz\nold\n640\n./\n./file\n./\n./file\n");
}

TEST(a_bad_output_is_refused) {
    sh("mkfs.siltfs image.tar; cp image.tar before; mkdir dir.zip");
    expect_refusal("siltfs export -o out.rar image.tar", 2, "names no format");
    expect_refusal("siltfs export -o out.zip.gz image.tar", 2, "names no format");
    expect_refusal("siltfs export -o absent/out.tar image.tar", 1, "No such file");
    expect_refusal("siltfs export -o dir.zip image.tar", 1, "not a regular file");
    expect_refusal("siltfs export -o ./image.tar image.tar", 1, "the image itself");
    sh("cmp image.tar before");
}
