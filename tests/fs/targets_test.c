/* A command respects the mount, and the path, that it is given. */
#include "tests/fs/mounted.h"

/* The namespace takes the binds with it. */
#define WITH_BINDS(script) "timeout -s KILL 60 unshare --mount bash -euc '" script "'"

#define EACH_CHANGE_FAILS_THROUGH_B                                                                \
    "for command in \"rm b/f\" \"import --from in b\" \"resize --size 1G b\" \"index "             \
    "\"{on,off}\" b\""                                                                             \
    "  {compact,receive,\"receive --abort\"}\" b\" \"snapshot \"{create,delete,serve}\" --name s " \
    "b\"; do"                                                                                      \
    "  ! siltfs $command < stream 2> said || exit; grep -c \"Read-only file system\" said;"        \
    "done | uniq -c | xargs;"

MOUNT_TEST(nothing_changes_through_a_read_only_mount) {
    if (!running_as_root())
        return;
    sh("mkdir b in; echo text | tee m/f > in/g; siltfs snapshot create --name s m;"
       "siltfs send --name s m > stream; siltfs index on m; siltfs index wait m");
    expect_output(WITH_BINDS("mount --bind -o ro m b;" EACH_CHANGE_FAILS_THROUGH_B
                             "siltfs index wait b;"
                             "siltfs search text b; siltfs cat b/f; siltfs scrub b"),
                  "11 1\nb/f\ntext\nNo damage found.\n");
    expect_output("ls m m/.snapshots | xargs", "m: f m/.snapshots: s\n");
    expect_output(WITH_BINDS("mount --bind m b; mount -o remount,bind,ro m; siltfs rm b/f; ls m"),
                  "");
}

MOUNT_TEST(a_path_in_a_mount_is_no_reason_to_roll_back_or_to_send_in_silence) {
    sh("mkdir m/photos; siltfs snapshot create --name s m");
    expect_refusal("siltfs snapshot rollback --name s m/photos", 1, "one folder back");
    expect_output(
        "siltfs send --name s m/photos > part; siltfs send --name s m/. | cmp - part",
        "siltfs send: warning: this covers the whole file system, and not only m/photos\n");
}

MOUNT_TEST(a_damaged_image_in_a_mount_does_not_stand_for_that_mount) {
    sh("mkfs.siltfs m/inner; for at in 100 65636; do"
       "  printf X | dd of=m/inner bs=1 seek=$at conv=notrunc status=none; done");
    expect_refusal("siltfs resize --size 20M m/inner", 1, "superblocks are damaged");
    expect_equal(stat_field("m", "capacity_bytes"), 0);
    sh("siltfs cat m/inner | cmp - m/inner");
}

MOUNT_TEST(nothing_changes_through_a_bind_of_a_mount_that_serves_a_snapshot) {
    if (!running_as_root())
        return;
    sh("mkdir b in; echo text | tee m/f > in/g; siltfs snapshot create --name s m;"
       "siltfs send --name s m > stream");
    mount_stop();
    mount_start("snapshot=s");
    expect_output(WITH_BINDS("mount --bind -o ro m b;" EACH_CHANGE_FAILS_THROUGH_B
                             "siltfs snapshot create --name t m; siltfs snapshot list b | wc -l"),
                  "11 1\n3\n");
}

MOUNT_TEST(a_tree_with_a_mount_in_it_is_not_removed_or_copied_in_silence) {
    if (!running_as_root())
        return;
    sh("mkdir -p in m/d/e m/dd; touch m/d/f outer");
    expect_output(
        WITH_BINDS("mount -t tmpfs none m/d/e; mount --bind m/d/f m/d/f; siltfs rm m/dd;"
                   "for path in m/d m/d/f; do ! siltfs rm $path 2> said || exit;"
                   "  grep -c \"is a mount point\" said; done;"
                   "for command in export du \"import --from in\"; do"
                   "  siltfs $command m 2>&1 > /dev/null | grep -c \"warning.*mount point\"; done;"
                   "umount m/d/e m/d/f; siltfs rm m/d; ls m"),
        "1\n1\n1\n1\n1\n");
}
