/* The daemon among other mounts: it takes away its own, and disturbs no other. */
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include "fs/kernel/kernel_mount.h"
#include "tests/fs/mounted.h"

/* What is mounted in there goes away with the test. */
static bool enter_private_namespace(void) {
    if (!running_as_root())
        return false;
    expect(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    return true;
}

static void terminate(pid_t daemon) {
    expect(kill(daemon, SIGTERM) == 0 && mount_await_exit() == 0);
}

static void expect_path(int fd, const char *ending) {
    char link[64], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    expect_that(readlink(link, path, sizeof path - 1), >, strlen(ending));
    if (strcmp(path + strlen(path) - strlen(ending), ending) != 0)
        fail_test("the open file is at %s", path);
}

TEST(a_detached_daemon_leaves_its_successor_mounted) {
    pid_t daemon = mount_start("");
    int held = open_file("m/held", O_WRONLY | O_CREAT, 0644);
    sh("fusermount3 -uz m; mkfs.siltfs other; siltfs mount other m; echo new > m/file");
    terminate(daemon);
    expect_output("cat m/file; siltfs umount m", "new\n");
    expect_errno(write(held, "x", 1), ENOTCONN);
}

TEST(a_moved_mount_is_unmounted_where_it_is) {
    if (!enter_private_namespace())
        return;
    pid_t daemon = mount_start("");
    sh("mkdir 'new place'; mount --move m 'new place'; mount -t tmpfs none m; echo new > m/file");
    terminate(daemon);
    expect_file("m/file", "new\n");
    expect_equal(stat_of("new place").st_dev, stat_of(".").st_dev);
}

TEST(a_daemon_without_proc_still_unmounts) {
    if (!enter_private_namespace())
        return;
    pid_t daemon = mount_start("");
    expect_ok(mount("none", "/proc", "tmpfs", 0, NULL));
    expect(kill(daemon, SIGTERM) == 0);
    for (struct stat status; stat("m", &status) != 0 || status.st_dev != stat_of(".").st_dev;)
        usleep(1000);
    expect(umount("/proc") == 0);
    mount_await_exit(); /* a sanitizer fails without /proc */
}

TEST(a_mount_on_top_stays) {
    if (!enter_private_namespace())
        return;
    pid_t daemon = mount_start("");
    sh("mount -t tmpfs none m; echo new > m/file");
    terminate(daemon);
    expect_output("cat m/file; umount m; siltfs umount m; ls m", "new\n");
}

TEST(umount_refuses_an_older_mount_that_was_moved_on_top) {
    if (!enter_private_namespace())
        return;
    sh("mkdir older; mount -t tmpfs none older; echo old > older/file");
    mount_start("");
    sh("mount --move older m");
    expect_refusal("siltfs umount m", 1, "not a siltfs mount point");
    expect_refusal("siltfs umount image", 1, "not a siltfs mount point");
    expect_output("cat m/file; umount m", "old\n");
    mount_stop();
}

TEST(an_ordinary_users_daemon_unmounts_only_its_own) {
    if (!enter_private_namespace())
        return;
    sh("mkdir dev m; mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229;"
       "mount --bind dev/fuse /dev/fuse; cp $(command -v siltfs mkfs.siltfs) .; chown 65534 . m");
    expect_output("setpriv --reuid 65534 --regid 65534 --clear-groups bash -ec '"
                  "start() { ./mkfs.siltfs $1 > /dev/null; ./siltfs mount -f $1 m &"
                  "  until mountpoint -q m; do kill -0 $!; done; };"
                  "start a; old=$!; exec 3> m/held; fusermount3 -uz m;"
                  "start b; echo new > m/file; kill $old; wait $old; cat m/file;"
                  "kill $!; wait $!; ls m'",
                  "new\n");
}

TEST(eviction_spares_mount_points_and_open_files) {
    if (!enter_private_namespace())
        return;
    mount_start("inodes=200");
    int held = open_file("m/held", O_WRONLY | O_CREAT, 0644);
    sh("echo outer > outer; touch m/point; mount --bind outer m/point; cd m;"
       "touch {1..1000}; mkdir d{1..1000} links; ln {1..1000} links");
    while (stat_field("m", "referenced_inodes") > 400)
        sh("stat m/$((RANDOM % 1000 + 1))");
    expect_file("m/point", "outer\n");
    expect_path(held, "/m/held");
    expect(close(held) == 0 && umount("m/point") == 0);
    mount_stop();
}

/* This is how the daemon evicts on a kernel that cannot prune. */
TEST(shrinking_drops_only_what_is_unused_and_keeps_the_flags) {
    if (!enter_private_namespace())
        return;
    mount_start("sync,noexec");
    int held = open_file("m/held", O_WRONLY | O_CREAT, 0644);
    sh("echo outer > outer; touch m/point m/{1..50}; mount --bind outer m/point; findmnt m > "
       "flags");
    struct kernel_mount mount;
    expect(kernel_mount_at("m", &mount) == 0 && kernel_mount_shrink(mount) == 0);
    while (stat_field("m", "referenced_inodes") > 2)
        continue;
    expect_output("findmnt m | cmp - flags; cat m/point", "outer\n");
    expect_path(held, "/m/held");
    expect(close(held) == 0 && umount("m/point") == 0);
    mount_stop();
}

TEST(an_import_and_a_receive_spare_the_names_that_stay) {
    if (!enter_private_namespace())
        return;
    sh("mkdir -p in/d; echo one > in/d/point; echo one > in/d/held; mkfs.siltfs --from in source;"
       "siltfs snapshot create --name a source; echo two | tee in/d/{point,held,new};"
       "siltfs import --from in source; siltfs snapshot create --name b source");
    mount_start("");
    sh("siltfs send --name a source | siltfs receive m; echo outer > outer;"
       "mount --bind outer m/d/point");
    int held = open_file("m/d/held", O_RDONLY, 0);
    sh("siltfs send --name b --since a source | siltfs receive m; siltfs import --from in m");
    expect_output("cat m/d/{point,held,new}", "outer\ntwo\ntwo\n");
    expect_path(held, "/m/d/held");
    expect(close(held) == 0 && umount("m/d/point") == 0);
    mount_stop();
}

/* Stops the daemon again and again, until a thread is caught in a notice, which cannot stop. */
static void kill_in_notice(pid_t daemon, int number) {
    char script[256];
    snprintf(script, sizeof script,
             "daemon=%d; stuck() { sleep 0.05; grep -qs '^State:.D' /proc/$daemon/task/*/status; };"
             "until kill -STOP $daemon; stuck && stuck; do kill -CONT $daemon; sleep 0.01; done",
             daemon);
    sh(script);
    expect(kill(daemon, number) == 0 && kill(daemon, SIGCONT) == 0 &&
           WIFSIGNALED(mount_await_exit()));
}

static pid_t start_script(const char *script) {
    pid_t child = fork();
    if (child == 0)
        _exit(shell_status(script));
    return child;
}

TEST(a_daemon_that_is_killed_while_it_drops_a_name_dies_and_frees_its_callers) {
    sh("mkdir in; touch in/{1..1000}");
    pid_t daemon = mount_start("commit=1000");
    sh("mkdir m/d");
    pid_t creator = start_script("for ((i = 0; ; i++)); do : > m/d/file$i; done");
    pid_t importer = start_script("for ((i = 0; ; i++)); do"
                                  "  tar -C in -c --transform s/$/.$i/ {1..1000} |"
                                  "  siltfs import --from - m/d; done");
    kill_in_notice(daemon, SIGKILL);
    expect(waitpid(creator, NULL, 0) == creator && waitpid(importer, NULL, 0) == importer);
    sh("siltfs umount m; fsck.siltfs -n image");
}

/* Each search for data has the daemon drop pages that it must first be sent. */
static void store_and_seek(void) {
    enum { BYTES = 1 << 20 };
    signal(SIGBUS, _exit);
    int fd = open_file("m/file", O_RDWR | O_CREAT, 0644);
    char *map = mmap(NULL, BYTES, PROT_WRITE, MAP_SHARED, fd, 0);
    while (ftruncate(fd, 0) == 0 && ftruncate(fd, BYTES) == 0) {
        memset(map, 1, BYTES);
        lseek(fd, 0, SEEK_DATA);
    }
    _exit(0);
}

TEST_EACH(a_daemon_that_is_killed_while_it_drops_pages_dies_and_frees_its_callers, 2) {
    pid_t daemon = mount_start("commit=1000"), seeker = fork();
    if (seeker == 0)
        store_and_seek();
    kill_in_notice(daemon, _i ? SIGABRT : SIGKILL);
    expect_equal(waitpid(seeker, NULL, 0), seeker);
    sh("siltfs umount m; fsck.siltfs -n image");
}

/* overlayfs lists them with root's rights, in the thread of a user who has none. */
TEST(an_overlay_copies_trusted_attributes_up_for_any_user) {
    if (!enter_private_namespace())
        return;
    mount_start("allow_other");
    sh("echo text | tee m/file > m/other; chmod 666 m/file; mkdir top over;"
       "mount -t tmpfs none top; mkdir top/{upper,work}");
    expect_ok(setxattr("m/file", "trusted.a", "1", 1, 0));
    expect_ok(setxattr("m/other", "trusted.a", "1", 1, 0));
    if (mount("none", "over", "overlay", 0, "lowerdir=m,upperdir=top/upper,workdir=top/work")) {
        printf("SKIPPED: %s needs overlayfs\n", tcase_name());
    } else {
        sh("setpriv --reuid 65534 sh -c 'echo more >> over/file';"
           "setpriv --bounding-set -sys_admin sh -c 'echo more >> over/other'; umount over");
        expect_equal(getxattr("top/upper/other", "trusted.a", NULL, 0), 1);
        expect_equal(getxattr("top/upper/file", "trusted.a", NULL, 0), 1);
    }
    mount_stop();
}

/* It copies an owner with a request like chown's, and a size with one like truncate's. It makes
 * changes with root's rights. The daemon sees its callers, may not, or is in a namespace apart. */
TEST_EACH(an_overlay_keeps_privileges_in_a_copy_and_clears_them_for_a_stranger, 3) {
    static const char *const launchers[] = {"", "setpriv --bounding-set -sys_ptrace",
                                            "unshare --pid --fork --kill-child"};
    static const uint32_t capabilities[] = {VFS_CAP_REVISION_2, 1 << CAP_KILL, 0, 0, 0};
    if (!enter_private_namespace())
        return;
    sh("mkdir m low both; mkfs.siltfs image; echo text | tee low/{touched,bared,written,cut,given};"
       "chmod 6777 low/*; setfattr -n user.note low/bared; echo text > low/capable");
    expect_ok(setxattr("low/capable", "security.capability", capabilities, sizeof capabilities, 0));
    expect_ok(setenv("LAUNCHER", launchers[_i], true));
    expect_output(
        "timeout -s KILL 60 $LAUNCHER siltfs mount -f -o allow_other,suid image m &> log &"
        "timeout 60 sh -c 'until mountpoint -q m; do sleep 0.01; done'; mkdir m/{up,work};"
        "mount -t overlay none -o lowerdir=low,upperdir=m/up,workdir=m/work both; cd both;"
        "touch touched written cut capable; chown 1 given; setfattr -h -x user.note bared;"
        "setpriv --reuid 65534 --regid 65534 --clear-groups"
        "  sh -c 'echo more >> written; truncate -s 1 cut';"
        "stat -c %a touched bared written cut given | xargs;"
        "getfattr -m capability capable | grep -c security; cd ..; umount both m; wait $!",
        "6777 6777 777 777 777\n1\n");
}
