/* ls, cat, dump and stat on images. */
#include <unistd.h>

#include "tests/support/shell.h"

static void make_image(void) {
    sh("mkdir -p tree/dir/sub; cd tree; echo text > dir/small; : > dir/empty;"
       "head -c 800000 /dev/urandom > large; setfattr -n user.long -v $(printf %01000d 0) large;"
       "truncate -s 3M holes; echo middle | dd of=holes bs=1M seek=1 conv=notrunc status=none;"
       "ln -s dir/small soft; ln -s /dir absolute; ln -s loop loop; mkfifo fifo;"
       "chmod 4751 dir/small; touch -d @1000000000 dir/small; cd ..; mkfs.siltfs --from tree "
       "image");
}

TEST(ls_lists_by_name_and_agrees_with_stat) {
    make_image();
    expect_output("siltfs ls image | xargs; siltfs ls image dir/sub/..; siltfs ls image /soft;"
                  "siltfs ls image /absolute/sub/",
                  "absolute dir fifo holes large loop soft\nempty\nsmall\nsub\nsoft\n");
    sh("diff <(siltfs ls -l image /dir/small | tr -s ' ')"
       "  <(stat -c '%A %h %u %g %s %.19y small' tree/dir/small);"
       "siltfs ls --long image | grep '^lrwxrwxrwx .* soft -> dir/small$'");
    expect_output("siltfs ls --json image /dir/small | jq -c '.entries[] | del(.uid, .gid)';"
                  "siltfs ls --json image /dir/sub | jq -c .entries;"
                  "siltfs ls --json image /soft | jq -r '.entries[].target'",
                  "{\"name\":\"small\",\"type\":\"file\",\"mode\":2537,\"links\":1,"
                  "\"size_bytes\":5,\"mtime\":1000000000}\n[]\ndir/small\n");
}

TEST(cat_gives_the_bytes_and_follows_links_within_the_image) {
    make_image();
    sh("for name in dir/small dir/empty large holes soft; do"
       "  siltfs cat image /$name | cmp - tree/$name; done;"
       "siltfs cat image /absolute/../../dir/small | cmp - tree/soft");
    expect_refusal("siltfs cat image /dir", 1, "not a regular file");
    expect_refusal("siltfs cat image /fifo", 1, "not a regular file");
    expect_refusal("siltfs cat image /loop", 1, "Too many levels");
    expect_refusal("siltfs cat image /large/", 1, "Not a directory");
    expect_refusal("siltfs cat image /large > /dev/full", 1, "cannot write the output");
}

/* Root takes /dev/fuse away, and then becomes nobody. */
TEST(ls_and_cat_need_no_fuse_no_root_and_no_right_to_write) {
    make_image();
    sh("chmod 444 image; cp image before; cp \"$(command -v siltfs)\" .;"
       "echo './siltfs ls image /dir/small && ./siltfs cat image /dir/small' > script");
    expect_output(geteuid() != 0 ? "bash script"
                                 : "unshare --mount bash -ec 'mount -t tmpfs none /dev; setpriv"
                                   "  --reuid 65534 --regid 65534 --clear-groups bash script'",
                  "small\ntext\n");
    sh("cmp image before");
}

TEST(cat_export_and_dump_report_a_damaged_value) {
    sh("mkdir tree; { echo NEEDLE; seq 10000; } > tree/file;"
       "mkfs.siltfs --compress none --from tree image; siltfs compact image;"
       "for at in $(grep -abo NEEDLE image | cut -d: -f1); do"
       "  printf X | dd of=image bs=1 seek=$at conv=notrunc; done");
    expect_equal(shell_status("siltfs cat image /file"), 1);
    expect(strstr(shell_output(), "Input/output error") && !strstr(shell_output(), "EEDLE"));
    expect_output("siltfs export image 2> /dev/null > cut.tar || wc -c < cut.tar", "0\n");
    expect_output("siltfs dump --json image file /file 2> /dev/null |"
                  "  jq -c '[.records[] | [.key, .damaged]]'",
                  "[[\"entry file\",false],[\"chunk 0\",true]]\n");
}

TEST(dump_shows_the_structures_that_stat_counts) {
    make_image();
    sh("siltfs compact image; siltfs snapshot create --name v1 image; siltfs rm image /holes;"
       "siltfs stat --json image > stats;"
       "siltfs dump --json image | jq -e --slurpfile stats stats '$stats[0] as $stats |"
       "  .superblock.format_version == $stats.format_version and .snapshots[0].name == \"v1\" and"
       "  .manifest.ranges == $stats.ranges and"
       "  ([.ranges[].records, .logs[].keys] | add) == $stats.items and"
       "  ([.value_segments[].live_bytes] | add) == $stats.value_log.live_bytes'");
    expect_output("for part in superblock manifest ranges; do"
                  "  siltfs dump image $part | grep '^[a-z]' | xargs; done",
                  "superblock\nmanifest logs value_segments dictionaries snapshots\nranges\n");
    expect_refusal("siltfs dump image rangse", 2, "did you mean 'ranges'?");
    expect_refusal("siltfs dump image file", 2, "expected PATH");
    expect_refusal("siltfs dump image file /.snapshots", 1, "not stored");
}

TEST(dump_lists_the_records_of_a_file_in_order) {
    make_image();
    sh("diff <(siltfs dump --json image file /large | jq -r '.records[].key')"
       "  <(echo entry large; seq -f 'chunk %g' 0 12; echo xattr user.long);"
       "siltfs dump image file /dir/small > text; grep -E 'mode +4751' text;"
       "grep -E 'inline_bytes +5' text; TZ=UTC siltfs dump image /dir/small | grep 2001-09-09");
}

#define TRACE                                                                                      \
    "trace() { siltfs dump --json image lookup $1 |"                                               \
    "  jq -r '[.lookup.found, .lookup.device_reads, .steps[-1].store] | join(\" \")'; };"

TEST(a_traced_lookup_names_the_store_and_takes_one_read) {
    make_image();
    expect_output(TRACE "siltfs compact image > /dev/null; trace /dir/small; trace dir/; trace /;"
                        "trace /dir/missing; mkdir new; touch new/fresh;"
                        "siltfs import --from new image > /dev/null; trace /fresh",
                  "true 1 SortedStore\ntrue 1 SortedStore\ntrue 1 SortedStore\n"
                  "false 1 SortedStore\ntrue 1 LogStore\n");
    expect_refusal("siltfs dump image lookup /dir/..", 2, "must end in a name");
    expect_refusal("siltfs dump image lookup /large/x", 1, "Not a directory");
}

TEST(stat_has_a_bar_for_each_store_in_proportion) {
    make_image();
    sh("siltfs compact image; siltfs stat image > report;"
       "grep -E '^Data .* compressed [0-9.]+ times' report; grep 'bytes per file$' report;"
       "grep -E '^LogStore .* \\.{20}$' report; grep -E '^HashStore .* \\.{20}$' report;"
       "grep -E '^SortedStore .* #\\.{19}$' report; grep -E '^Value log .* #{15}[#.]{5}$' report");
}

TEST(stat_for_prometheus_declares_each_family_once_and_quotes_the_image) {
    make_image();
    sh("mv image $'an \"image\"\\n'; siltfs stat --prometheus an* > text;"
       "grep -Fx \"siltfs_files{image=\\\"$PWD/\"'an \\\"image\\\"\\\\x0a\"} 11' text;"
       "sample='^siltfs_[a-z_]+\\{([a-z]+=\"([^\"\\\\]|\\\\[\"\\\\])*\",?)+\\} [0-9]+$';"
       "test -z \"$(grep -Ev -e '^# HELP ' -e '^# TYPE \\w+ (gauge|counter)$' -e \"$sample\" "
       "text)\"");
    sh("diff <(awk '$2 == \"TYPE\" { print $3 }' text | sort) <(grep -o '^\\w*' text | sort -u);"
       "test -z \"$(grep -v '^#' text | sed 's/ [0-9]*$//' | sort | uniq -d)\"");
    expect_refusal("siltfs stat --json --prometheus an*", 2, "only one of");
}
