/* Damage as a user meets it: EIO, scrub, fsck and lost+found. */
#include "tests/fs/mounted.h"

#define SPOIL                                                                                      \
    "spoil() { printf XX | dd of=image bs=1 conv=notrunc status=none seek=$(grep -abo -m1 $1 "     \
    "image | sed -n '1s/:.*//p'); };"

TEST(a_damaged_file_is_named_by_scrub_and_fsck_and_saved_in_part) {
    sh("mkfs.siltfs --compress none image; (seq 100000; echo MARKER; seq 100000) > large");
    mount_start("");
    sh("mkdir m/d; cp large m/d/$'two\\nlines'; echo fine > m/d/other; siltfs compact m");
    remount();
    expect_output("siltfs scrub m", "No damage found.\n");
    sh(SPOIL "spoil MARKER");
    expect(shell_status("cat m/d/two* > /dev/null") != 0 &&
           strstr(shell_output(), "Input/output error"));
    expect(shell_status("siltfs scrub m") == 1 &&
           strstr(shell_output(), "/d/two\\x0alines: damaged\n"));
    expect(shell_status("siltfs scrub --json m") == 1 &&
           strstr(shell_output(), "\"/d/two\\nlines\""));
    expect_refusal("fsck.siltfs -y image", 8, "in use");
    mount_stop();

    sh("cp image before");
    expect(shell_status("fsck.siltfs -n image") == 4 &&
           strstr(shell_output(), "/d/two\\x0alines: its data"));
    expect_equal(shell_status("fsck.siltfs -p image"), 4);
    sh("cmp image before");
    expect(shell_status("fsck.siltfs -y image") == 1 && strstr(shell_output(), "/lost+found/#"));
    sh("fsck.siltfs -n image; fsck.siltfs -p image | grep 'no damage on record'");

    mount_start("");
    expect_output(
        "ls m/d; cat m/d/other; stat -c %s large m/lost+found/* | uniq | wc -l;"
        "cmp -l large m/lost+found/* | awk '$3 == 0 { zeros++ } END { print zeros, NR }' || true",
        "other\nfine\n1\n65536 65536\n");
    mount_stop();
}

MOUNT_TEST(a_busy_mount_scrubs_clean) {
    sh("churn() { for i in $(seq 6); do cp -r \"$SOURCE/kv\" m/$1; head -c 3M /dev/urandom > "
       "m/big$1;"
       "  rm -r m/$1; done; };"
       "mkdir m/many; (cd m/many; seq -f %0200.0f 300 | xargs mkdir);"
       "churn a & first=$!; churn b & second=$!; for i in $(seq 10); do siltfs scrub m; done;"
       "wait $first; wait $second");
}

/* The limit is on the daemon's writes to the image, so the host says EFBIG where it is passed. */
TEST(a_limit_on_file_size_is_just_a_full_disk) {
    expect_output("mkdir m; mkfs.siltfs image; (ulimit -f 30000; siltfs mount image m);"
                  "trap 'siltfs umount m' EXIT; echo kept > m/file;"
                  "(! head -c 50M /dev/urandom 2> error > m/big); grep -o 'No space left' error;"
                  "rm m/big; echo more >> m/file; cat m/file",
                  "No space left\nkept\nmore\n");
}
