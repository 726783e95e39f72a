/* fsck.siltfs's modes and statuses. */
#include "tests/support/shell.h"

#define SPOIL_SUPERBLOCK "printf X | dd of=image bs=1 seek=100 conv=notrunc status=none"

TEST(a_healthy_image_is_clean_and_untouched_in_every_mode) {
    sh("mkfs.siltfs image; cp image before; for mode in '' -n -p -a -y -pf; do"
       "  fsck.siltfs $mode image | grep 'image: clean'; done; cmp image before");
}

TEST(preening_repairs_what_loses_nothing) {
    sh("mkfs.siltfs image;" SPOIL_SUPERBLOCK "; cp image before");
    expect(shell_status("fsck.siltfs -n image") == 4 && strstr(shell_output(), "superblock"));
    expect_equal(shell_status("siltfs scrub image"), 1);
    sh("cmp image before");
    expect_equal(shell_status("fsck.siltfs -p image"), 1);
    sh("fsck.siltfs -n image; siltfs scrub image");
}

TEST(misuse_and_non_images_get_the_statuses_of_fsck) {
    sh("mkfs.siltfs image; echo text > text");
    expect_refusal("fsck.siltfs", 16, "expected IMAGE");
    expect_refusal("fsck.siltfs -z image", 16, "unknown option");
    expect_refusal("fsck.siltfs -n -y image", 16, "only one of");
    expect_refusal("fsck.siltfs -y text", 8, "not a siltfs image");
    expect_refusal("fsck.siltfs missing", 8, "No such file");
}
