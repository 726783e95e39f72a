/* Mounting, its options, and the ways that a mount ends. */
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include "tests/fs/mounted.h"
#include "tools/target/target.h"

TEST(a_background_mount_is_ready_on_return_and_closed_after_umount) {
    expect_output(
        "mkdir 'a dir,x'; mkfs.siltfs 'an image,x'; trap 'siltfs umount \"a dir,x\"' EXIT;"
        "siltfs mount -o cache=1.5MiB,commit=0.5 'an image,x' 'a dir,x' | cat;"
        "echo text > 'a dir,x/file'; siltfs umount 'a dir,x/'; flock -n 'an image,x' true;"
        "siltfs mount 'an image,x' 'a dir,x'; cat 'a dir,x/file'",
        "text\n");
}

static const int ending_signals[] = {SIGTERM, SIGINT, SIGHUP};

TEST_EACH(a_signal_unmounts_cleanly_even_when_files_are_open, COUNT_OF(ending_signals)) {
    pid_t daemon = mount_start("");
    put_file("m/file", "before");
    int fd = open_file("m/file", O_RDWR, 0);
    char *map = mmap(NULL, 6, PROT_WRITE, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED);
    map[0] = 'B';
    expect(kill(daemon, ending_signals[_i]) == 0 && mount_await_exit() == 0);
    expect_equal(stat_of("m").st_dev, stat_of(".").st_dev);
    mount_start("");
    expect_file("m/file", "Before");
    mount_stop();
}

TEST(a_read_only_mount_changes_nothing) {
    mount_start("");
    put_file("m/file", "text");
    mount_stop();
    sh("cp image before");
    mount_start("ro");
    expect_file("m/file", "text");
    expect_errno(open("m/file", O_WRONLY), EROFS);
    expect_errno(mkdir("m/new", 0755), EROFS);
    expect_refusal("siltfs compact m", 1, "Read-only");
    expect_equal(stat_field("image", "files"), 2);
    mount_stop();
    sh("cmp image before");
}

TEST(statfs_follows_the_size_and_the_contents) {
    sh("mkfs.siltfs --size 64M image");
    mount_start("");
    struct statvfs before, after;
    expect_ok(statvfs("m", &before));
    sh("head -c 10M /dev/urandom > m/file; siltfs compact m");
    expect_ok(statvfs("m", &after));
    expect_equal(after.f_blocks * after.f_frsize, 64 << 20);
    expect_that((before.f_bavail - after.f_bavail) * after.f_frsize, >=, 10 << 20);
    expect_that((before.f_bavail - after.f_bavail) * after.f_frsize, <=, 12 << 20);
    expect(after.f_files - after.f_ffree == 2 && after.f_namemax == 255);
    mount_stop();
}

MOUNT_TEST(an_image_or_mount_in_use_is_refused) {
    put_file("m/file", "text");
    expect_refusal("mkdir other; siltfs mount image other", 1, "in use, mounted at /");
    expect_refusal("siltfs mount -o ro image other", 1, "in use");
    expect_refusal("mkfs.siltfs --force image", 1, "in use");
    expect_refusal("siltfs compact image", 1, "in use");
    int fd = open_file("m/file", O_RDONLY, 0);
    expect_refusal("siltfs umount m", 1, "busy");
    expect_ok(close(fd));
    expect_file("m/file", "text");
}

MOUNT_TEST(any_path_in_a_mount_is_a_target_unless_it_is_an_image) {
    sh("mkdir m/d; echo text > m/d/file; mkfs.siltfs m/inner; ln -s m/d link");
    expect_equal(stat_field("m/d/file", "files"), 4);
    expect_equal(stat_field("link", "files"), 4);
    expect_equal(stat_field("m/inner", "files"), 1);
}

MOUNT_TEST(the_control_channel_refuses_other_users_and_nonsense) {
    int fd = open_file("m", O_RDONLY, 0);
    struct service_message message;
    memset(&message, '[', sizeof message);
    expect_errno(ioctl(fd, SERVICE_IOCTL, &message), EINVAL);
    strcpy(message.text, "{\"command\": \"stat\"}");
    if (running_as_root()) {
        act_unprivileged(true);
        expect_errno(ioctl(fd, SERVICE_IOCTL, &message), EPERM);
        act_unprivileged(false);
    }
    expect(ioctl(fd, SERVICE_IOCTL, &message) == 0 && strstr(message.text, "format_version"));
    expect_ok(close(fd));
}

TEST(other_users_are_kept_out_by_default) {
    if (!running_as_root())
        return;
    mount_start("");
    act_unprivileged(true);
    expect_errno(open("m", O_RDONLY), EACCES);
    act_unprivileged(false);
    mount_stop();
}

TEST(allow_root_keeps_other_users_from_what_the_kernel_has_cached) {
    if (!running_as_root())
        return;
    mount_start("allow_root");
    sh("echo text > m/file; chown 65534 m m/file; cat m/file; ls -al m");
    act_unprivileged(true);
    expect_errno(open("m/file", O_RDWR), EACCES);
    expect_errno(open("m", O_RDONLY), EACCES);
    act_unprivileged(false);
    expect_file("m/file", "text\n");
    mount_stop();
}

/* The test gets a /dev/fuse of its own, in a private namespace, so that it can choose the mode. */
TEST(an_ordinary_user_can_mount_if_the_device_allows) {
    if (!running_as_root())
        return;
    expect(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    sh("mkdir dev m; mount -t tmpfs none dev; mknod -m 600 dev/fuse c 10 229;"
       "mount --bind dev/fuse /dev/fuse; cp \"$(command -v siltfs)\" \"$(command -v mkfs.siltfs)\" "
       ".;"
       "chown 65534:65534 . m");
#define AS_USER "setpriv --reuid 65534 --regid 65534 --clear-groups "
    expect_refusal(AS_USER "./mkfs.siltfs image; " AS_USER "./siltfs mount image m", 1,
                   "cannot open /dev/fuse: Permission denied");
    expect_output("chmod 666 dev/fuse; " AS_USER
                  "sh -ec './siltfs mount image m; echo text > m/file;"
                  "./siltfs compact m > /dev/null; ./siltfs umount m; ./siltfs mount image m;"
                  "stat -c %u m m/file; cat m/file; ./siltfs umount m'",
                  "65534\n65534\ntext\n");
}

TEST(the_options_that_tune_suggests_are_accepted) {
    sh("siltfs tune --files 2G --memory 200M | sed -n 's/.* -o //p' | tr -d '\\n'");
    char options[128];
    snprintf(options, sizeof options, "%.100s", shell_output());
    expect(strstr(options, "index="));
    mount_start(options);
    put_file("m/file", "text");
    remount();
    expect_file("m/file", "text");
    mount_stop();
}
