/* siltfs under mkfs(8), fsck(8), mount(8), syslog and overlayfs. system.sh sets the scene. */
#include <sys/socket.h>
#include <sys/un.h>

#include "tests/fs/mounted.h"

static bool run_on_system(const char *script) {
    if (!running_as_root())
        return false;
    if (strstr(script, "attach_loop_device") && access("/dev/loop-control", W_OK) != 0) {
        printf("SKIPPED: %s needs loop devices\n", tcase_name());
        return false;
    }
    expect_ok(setenv("SCRIPT", script, true));
    sh("timeout -s KILL 120 unshare --mount --pid --kill-child --mount-proc"
       "  \"$SOURCE/tests/fs/system.sh\" \"$SCRIPT\"");
    return true;
}

#define ROUND_TRIP                                                                                 \
    "mkfs -t siltfs --label round \"$device\"; fsck -t siltfs -a \"$device\";"                     \
    "for round in 1 2 3; do"                                                                       \
    "  mount -t siltfs \"$device\" m; head -c 5M /dev/urandom | tee copy > m/file; umount m;"      \
    "  mount -t siltfs \"$device\" m; cmp copy m/file; rm m/file; umount m;"                       \
    "  fsck -t siltfs -fy \"$device\" | grep clean; done;"

TEST(the_standard_tools_work_on_a_file_with_no_pause_after_umount) {
    run_on_system("device=$PWD/image;" ROUND_TRIP);
}

TEST(the_standard_tools_work_on_a_block_device) {
    run_on_system("attach_loop_device;" ROUND_TRIP "rm backing; mkfs.siltfs --size 16M image;"
                  "truncate -s 16M image; mount -t siltfs -o loop image m; touch m/file; umount m");
}

/* The test has a /dev of its own, in which udevadm runs the installed rule and no other. */
TEST(udevs_rule_makes_uuids_and_labels_work_in_fstab) {
    run_on_system(
        "attach_loop_device; SILTFS_PASSPHRASE=words mkfs -t siltfs --encrypt -L 'my mail' $device;"
        "uuid=$(siltfs identify --json $device | jq -r .uuid); echo words > key;"
        "run_udev_rule $device; echo \"UUID=$uuid $PWD/m siltfs keyfile=$PWD/key 0 0\" > fstab;"
        "mount -T fstab m; echo text > m/file; umount m;"
        "mount -t siltfs -o keyfile=key 'LABEL=my mail' m; grep text m/file; siltfs umount m;"
        "mount.siltfs -o keyfile=key,nofail UUID=$uuid m; siltfs umount m;"
        "fails 1 'no link of that name' siltfs mount LABEL=other m");
}

TEST(a_line_of_fstab_names_the_key_file) {
    run_on_system("echo words > key; mkfs -t siltfs --encrypt --key-file key image;"
                  "echo \"$PWD/image $PWD/m siltfs keyfile=$PWD/key 0 0\" > fstab;"
                  "mount -T fstab m; echo text > m/file; mount -T fstab -o remount,ro m 2> said;"
                  "test ! -s said; findmnt m | grep keyfile && exit 1; umount m;"
                  "echo slip > key; fails 32 'wrong passphrase' mount -T fstab m;"
                  "SILTFS_PASSPHRASE=words siltfs cat image /file | grep text");
}

TEST(lines_of_fstab_work_with_generic_options_and_awkward_paths) {
    run_on_system(
        "attach_loop_device; mkdir 'a dir,x'; mkfs -t siltfs 'an image,x'; mkfs -t siltfs $device;"
        "echo \"$PWD/an\\040image,x $PWD/a\\040dir,x siltfs defaults,relatime,_netdev,"
        "x-systemd.device-timeout=5,comment=a,cache=8M,nosuid 0 2\" > fstab;"
        "echo \"$device $PWD/m siltfs strictatime,nofail,noexec,sync,dirsync,user 0 2\" >> fstab;"
        "echo \"$PWD/absent $PWD/helpers siltfs nofail 0 0\" >> fstab;"
        "FSTAB_FILE=fstab fsck -A -a > checked; test $(grep -c clean checked) = 2;"
        "mount --fstab fstab -a; mount --fstab fstab -a; unmounted helpers;"
        "has_option 'a dir,x' nosuid; has_option m noexec; has_option m sync; has_option m dirsync;"
        "echo text > 'a dir,x/file'; siltfs stat 'a dir,x/file';"
        "fails 8 \"mounted at $PWD/a dir,x\" fsck.siltfs -y 'an image,x';"
        "umount 'a dir,x' m; unmounted m; mount --fstab fstab \"$PWD/a dir,x\";"
        "grep text 'a dir,x/file'; siltfs umount 'an image,x'; unmounted 'a dir,x'");
}

TEST(the_helper_follows_the_conventions_of_mount) {
    run_on_system("mkfs.siltfs image; echo text > text;"
                  "fails 1 \"unknown mount option 'bogus'\" mount -t siltfs -o bogus image m;"
                  "fails 1 'bad mount option' mount -s -t siltfs -o cache=big image m;"
                  "fails 1 'expected IMAGE DIR' mount.siltfs image;"
                  "fails 2 namespace mount.siltfs image m -N text;"
                  "fails 32 'not a siltfs image' mount -t siltfs text m;"
                  "fails 32 'not a siltfs image' mount -f -t siltfs -o nofail text m;"
                  "fails 32 'No such file' mount -t siltfs absent m;"
                  "fails 0 'can be mounted on' mount -fv -t siltfs image m; unmounted m;"
                  "fails 0 'image mounted on' mount -snv -t siltfs -o bogus image m;"
                  "fails 32 'in use' mount -t siltfs image helpers; umount m;"
                  "mount.siltfs $PWD/image $PWD/m -o 'x-note=\"a,b\",bogus' -s -t siltfs"
                  "  -N /proc/self/ns/mnt; siltfs umount m");
}

TEST(a_remount_changes_what_it_can_and_says_what_it_cannot) {
    run_on_system("mkfs.siltfs image; mount -t siltfs -o commit=1000 image m; echo text > m/file;"
                  "exec 8>> m/file; fails 32 busy mount -o remount,ro m; exec 8>&-;"
                  "before=$(syncs); said=$(mount -o remount,ro,noexec m 2>&1); test -z \"$said\";"
                  "test $(syncs) -gt $before; has_option m noexec; fails 1 Read-only touch m/new;"
                  "mount -o remount,rw m; touch m/new; has_option m noexec;"
                  "fails 0 'need a new mount' mount -o remount,cache=1G m;"
                  "fails 0 'need a new mount' mount -o remount,sync m;"
                  "umount m; mount -t siltfs -o ro image m;"
                  "fails 32 'open read-only' mount -o remount,rw m; has_option m ro; umount m;"
                  "fails 32 'not a siltfs mount' mount.siltfs image m -o remount");
}

TEST(sync_and_dirsync_reach_the_device) {
    run_on_system("mkfs.siltfs image; cost() { before=$(syncs); eval \"$1\"; "
                  "  test $(syncs) $2 $before || { echo \"$1 is not $2\"; false; }; };"
                  "mount -t siltfs -o commit=1000 image m; touch m/file;"
                  "cost 'mkdir m/plain' -eq; umount m;"
                  "mount -t siltfs -o commit=1000,dirsync image m;"
                  "for change in 'mkdir m/d' ': > m/a' 'ln m/a m/b' 'mv m/b m/c' 'rm m/c'"
                  "  'rmdir m/d'; do cost \"$change\" -gt; done;"
                  "cost 'echo text >> m/file' -eq; umount m;"
                  "mount -t siltfs -o commit=1000,sync image m; cost 'echo text >> m/file' -gt;"
                  "exec 8> m/direct; cost 'echo text >&8' -gt; exec 8>&-; umount m");
}

TEST(a_block_device_is_held_exclusively) {
    run_on_system("attach_loop_device; mkfs.siltfs $device; mkdir other;"
                  "for mode in rw ro; do mount -t siltfs -o $mode $device m;"
                  "  fails 1 busy wipefs --all $device;"
                  "  fails 1 'in use' mkfs.siltfs --force $device; umount m; done;"
                  "mount -t siltfs -o ro $device m; mount -t siltfs -o ro $device other;"
                  "siltfs umount other; siltfs umount m;"
                  "mkfs.ext4 -qF $device; mount $device m; echo text > m/file;"
                  "fails 1 \"mounted at $PWD/m\" mkfs.siltfs --force $device;"
                  "umount m; mount $device m; grep text m/file; umount m");
}

TEST(a_block_device_can_be_resized_up_to_its_end) {
    run_on_system(
        "attach_loop_device; mkfs.siltfs $device; head -c 3M /dev/urandom > kept;"
        "cut_device() { truncate -s $1 backing; losetup --set-capacity $device; };"
        "fails 1 'enlarge it first' siltfs resize --size 65M $device; mount -t siltfs $device m;"
        "head -c 30M /dev/urandom > m/ballast; cp kept m; rm m/ballast;"
        "siltfs resize --size 16M m; siltfs umount m; cut_device 16M; fsck.siltfs $device;"
        "siltfs resize --size 12M $device; cut_device 12M; mount -t siltfs $device m;"
        "cut_device 48M; fails 0 'to 48.0 MiB' siltfs resize --size max m;"
        "head -c 30M /dev/urandom > m/more; siltfs umount m;"
        "siltfs cat $device /kept | cmp - kept; fsck.siltfs $device");
}

TEST(an_image_on_a_smaller_device_fills_just_that_device) {
    run_on_system("attach_loop_device; mkfs.siltfs image; dd if=image of=$device status=none;"
                  "mount -t siltfs $device m; test $(df -BM --output=size m | tail -1) = 64M;"
                  "fails 1 'No space' dd if=/dev/urandom of=m/fill bs=1M count=80; rm m/fill;"
                  "echo text > m/file; siltfs umount m; fsck.siltfs $device");
}

TEST(a_file_and_a_loop_device_over_it_are_one_image) {
    run_on_system(
        "attach_loop_device; mkfs.siltfs $device; mkdir other; names=($device backing);"
        "for i in 0 1; do mounted=${names[i]} alias=${names[1 - i]};"
        "  mount -t siltfs $mounted m;"
        "  fails 32 \"mounted at $PWD/m\" mount -t siltfs $alias other;"
        "  fails 1 'in use' mkfs.siltfs --force $alias; fails 8 'in use' fsck.siltfs $alias;"
        "  fails 1 'in use' siltfs resize --size 32M $alias; siltfs umount m;"
        "  mount -t siltfs -o ro $mounted m; siltfs ls $alias;"
        "  fails 1 'in use' siltfs compact $alias; siltfs umount m; done;"
        "truncate -s 64M backing; mkfs.ext4 -qF $device; mount $device m;"
        "fails 1 'in use' mkfs.siltfs --force backing; umount m");
}

TEST(mkfs_names_what_it_finds_and_with_force_leaves_no_trace_of_it) {
    run_on_system(
        "attach_loop_device; truncate -s 64M image;"
        "for target in $device image; do"
        "  mkfs.ext4 -qF -L precious $target; sum=$(cksum < $target);"
        "  fails 1 \"file system of type ext4, labelled 'precious'\" mkfs.siltfs $target;"
        "  [[ $target == image ]] || fails 1 'too small' mkfs.siltfs --force --size 1G $target;"
        "  test \"$(cksum < $target)\" = \"$sum\";"
        "  wipefs -qa $target; echo 'label: gpt' | sfdisk -q --no-tell-kernel $target;"
        "  fails 1 'partition table of type gpt' mkfs.siltfs $target;"
        "  mkfs.siltfs --force $target; test -z \"$(wipefs $target)\"; fsck.siltfs $target; done");
}

TEST(a_background_daemon_logs_to_syslog) {
    int log = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    expect_ok(bind(log, (struct sockaddr *)&(struct sockaddr_un){AF_UNIX, "log"},
                   sizeof(struct sockaddr_un)));
    bool ran = run_on_system(
        "mkdir dev tree; mount -t tmpfs none dev; cp -a /dev/{null,fuse} dev;"
        "ln -s $PWD/log dev/log; mount --bind dev /dev;"
        "{ echo NEEDLE; seq 10000; } > tree/file; mkfs.siltfs --compress none --from tree image;"
        "siltfs compact image; for at in $(grep -abo NEEDLE image | cut -d: -f1); do"
        "  printf X | dd of=image bs=1 seek=$at conv=notrunc; done;"
        "mount -t siltfs image m; fails 1 'Input/output' cat m/file; siltfs umount m");
    char lines[8192] = "";
    for (ssize_t size = 0, got;
         (got = read(log, lines + size, sizeof lines - 1 - (size_t)size)) > 0;)
        size += got;
    expect_ok(close(log));
    test_context("%s", lines);
    expect(!ran || (strncmp(lines, "<30>", 4) == 0 && strstr(lines, " siltfs[")));
    expect(!ran || (strstr(lines, "/image: mounted on /") && strstr(lines, "unmounted from /")));
    expect(!ran || (strstr(lines, "<27>") && strstr(lines, "damaged")));
}

TEST(overlayfs_takes_it_as_lower_and_upper_layer) {
    run_on_system(
        "mkdir -p tree/{kept,replaced,moved} low both; for name in kept/{a,b,c} replaced/old"
        "  moved/d; do echo $name > tree/$name; done; setfattr -n user.note -v text tree/kept/a;"
        "mkfs.siltfs --from tree lower; mkfs.siltfs upper;"
        "stack() { mount -t siltfs -o ro lower low; mount -t siltfs upper m; mkdir -p m/{up,work};"
        "  mount -t overlay none -o lowerdir=low,upperdir=m/up,workdir=m/work,redirect_dir=on both;"
        "};"
        "change() { echo more >> $1/kept/a; rm $1/kept/b; mv $1/kept/c $1/c; ln $1/c $1/link;"
        "  rm -r $1/replaced; mkdir $1/replaced; mv $1/moved $1/kept/; };"
        "stack; diff -r tree both; change tree; change both; diff -r tree both;"
        "test -c m/up/kept/b; umount both m low; fsck.siltfs upper;"
        "stack; diff -r tree both; getfattr -n user.note both/kept/a; umount both m low");
}
