/* O_TMPFILE through a mount. */
#include <signal.h>
#include <sys/xattr.h>

#include "tests/fs/mounted.h"

static const struct shape {
    int access;
    size_t size;
} shapes[] = {{O_WRONLY, 0}, {O_RDWR, 100}, {O_WRONLY, 5000}, {O_RDWR, 300000}};

/* The same bytes go to the host's file "expected". */
static void append(int fd, size_t size) {
    static char bytes[300000];
    for (size_t i = 0; i < size; i++)
        bytes[i] = (char)(i * size / 7);
    int copy = open_file("expected", O_WRONLY | O_CREAT | O_APPEND, 0644);
    expect_equal(write(fd, bytes, size), size);
    expect(write(copy, bytes, size) == (ssize_t)size && close(copy) == 0);
}

static int open_nameless(const char *directory, struct shape shape) {
    int fd = open_file(directory, O_TMPFILE | shape.access, 0666);
    append(fd, shape.size);
    return fd;
}

static int give_name(int fd, const char *path) {
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return linkat(AT_FDCWD, link, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
}

static int64_t links_of(int fd) {
    struct statx status;
    expect_ok(statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_NLINK, &status));
    return status.stx_nlink;
}

MOUNT_TEST_EACH(a_nameless_file_can_be_given_names, COUNT_OF(shapes)) {
    sh("touch m/taken");
    struct stat before = stat_of("m");
    int fd = open_nameless("m", shapes[_i]);
    expect_ok(fsetxattr(fd, "user.note", "text", 4, 0));
    expect_equal(links_of(fd), 0);
    expect_output("ls -A m", "taken\n");
    expect_equal(stat_of("m").st_mtim.tv_nsec, before.st_mtim.tv_nsec);
    expect_errno(give_name(fd, "m/taken"), EEXIST);
    expect_ok(give_name(fd, "m/first"));
    expect_equal(links_of(fd), 1);
    append(fd, 10);
    expect_ok(give_name(fd, "m/second"));
    expect_equal(links_of(fd), 2);
    expect_ok(close(fd));
    mount_stop();
    sh("fsck.siltfs -n image");
    mount_start("");
    expect_output("cmp expected m/first; cmp expected m/second;"
                  "getfattr --only-values -n user.note m/first",
                  "text");
}

MOUNT_TEST(it_gets_no_name_after_o_excl_or_after_losing_one) {
    int exclusive = open_nameless("m", (struct shape){O_RDWR | O_EXCL, 5000});
    expect_errno(give_name(exclusive, "m/file"), ENOENT);
    int fd = open_nameless("m", shapes[3]);
    expect(give_name(fd, "m/file") == 0 && unlink("m/file") == 0);
    expect_errno(give_name(fd, "m/file"), ENOENT);
    expect(close(exclusive) == 0 && close(fd) == 0);
}

MOUNT_TEST(it_inherits_from_its_directory_as_any_file_does) {
    sh("mkdir m/plain m/shared; setfacl -d -m \"$(seq -s, -f u:%g:rw 100)\" m/shared");
    umask(027);
    int plain = open_nameless("m/plain", shapes[0]), shared = open_nameless("m/shared", shapes[0]);
    expect(give_name(plain, "m/a") == 0 && give_name(shared, "m/b") == 0);
    expect(close(plain) == 0 && close(shared) == 0);
    remount();
    expect_equal(stat_of("m/a").st_mode, S_IFREG | 0640);
    sh("touch m/shared/c; diff <(getfacl -cn m/b) <(getfacl -cn m/shared/c)");
}

TEST_EACH(a_killed_daemon_keeps_only_the_one_that_was_named, COUNT_OF(shapes)) {
    pid_t daemon = mount_start("");
    int named = open_nameless("m", shapes[_i]);
    expect_ok(give_name(named, "m/named"));
    sh("mv expected named");
    int nameless = open_nameless("m", shapes[3]);
    expect_ok(kill(daemon, SIGKILL));
    mount_await_exit();
    close(named);
    close(nameless);
    sh("siltfs umount m; fsck.siltfs -n image");
    mount_start("");
    expect_output("cp expected m/new; siltfs compact m > /dev/null; ls m", "named\nnew\n");
    remount();
    sh("cmp named m/named; cmp expected m/new");
    mount_stop();
    sh("fsck.siltfs -n image");
}

MOUNT_TEST_EACH(a_replica_gets_what_was_written_before_the_name, COUNT_OF(shapes)) {
    int fd = open_nameless("m", shapes[_i]);
    sh("siltfs snapshot create --name v1 m");
    append(fd, shapes[_i].size / 2);
    sh("siltfs snapshot create --name v2 m");
    expect(give_name(fd, "m/file") == 0 && close(fd) == 0);
    sh("siltfs snapshot create --name v3 m; mkfs.siltfs replica;"
       "siltfs send --name v1 m | siltfs receive replica; fsck.siltfs -n replica;"
       "siltfs send --name v2 --since v1 m | siltfs receive replica;"
       "mkdir r; siltfs mount replica r; df r; siltfs umount r;"
       "siltfs send --name v3 --since v2 m | siltfs receive replica; fsck.siltfs -n replica;"
       "siltfs cat replica /file | cmp - expected");
    mount_stop();
    sh("fsck.siltfs -n image; siltfs snapshot rollback --force --name v2 image; fsck.siltfs -n "
       "image");
    mount_start("");
    expect_output("ls m", "");
}
