/* Starting and stopping daemons, and clearing what failed tests leave. */
#include "tests/fs/mounted.h"

#include <grp.h>
#include <mntent.h>
#include <spawn.h>
#include <sys/wait.h>

#include "kv/base/worker.h"

static pid_t daemon_pid;
static char daemon_options[256];

const char *suite_obstacle(void) {
    return access("/dev/fuse", R_OK | W_OK) == 0 ? NULL : "/dev/fuse cannot be opened";
}

/* A new mount namespace would copy another test's mount, and keep its daemon from ending. */
bool suite_is_serial(void) {
    return true;
}

void suite_clean_up(const char *directory) {
    FILE *table = setmntent("/proc/self/mounts", "r");
    char *leftovers[256];
    int count = 0;
    for (struct mntent *mount;
         table && count < COUNT_OF(leftovers) && (mount = getmntent(table));) {
        if (strncmp(mount->mnt_dir, directory, strlen(directory)) == 0)
            leftovers[count++] = strdup(mount->mnt_dir);
    }
    while (count-- > 0) {
        char *words[] = {"fusermount3", "-uz", leftovers[count], NULL};
        pid_t child;
        if (posix_spawnp(&child, words[0], NULL, NULL, words, environ) == 0)
            waitpid(child, NULL, 0);
        free(leftovers[count]);
    }
    if (table)
        endmntent(table);
}

pid_t mount_start(const char *options) {
    memmove(daemon_options, options, strlen(options) + 1);
    sh("mkdir -p m; test -e image || mkfs.siltfs image");
    char *words[] = {"siltfs", "mount", "-f", "-o", daemon_options, "image", "m", NULL};
    expect_ok(posix_spawn(&daemon_pid, PROGRAMS_DIR "/siltfs", NULL, NULL, words, environ));
    while (stat_of("m").st_dev == stat_of(".").st_dev) {
        expect_equal(waitpid(daemon_pid, NULL, WNOHANG), 0);
        clock_sleep_us(1000);
    }
    return daemon_pid;
}

int mount_await_exit(void) {
    int status;
    expect_equal(waitpid(daemon_pid, &status, 0), daemon_pid);
    return status;
}

void mount_stop(void) {
    sh("siltfs umount m");
    expect_ok(mount_await_exit());
}

void remount(void) {
    mount_stop();
    mount_start(daemon_options);
}

bool running_as_root(void) {
    if (geteuid() != 0)
        printf("SKIPPED: %s needs root\n", tcase_name());
    return geteuid() == 0;
}

void act_unprivileged(bool unprivileged) {
    if (getuid() == 0 && unprivileged)
        expect(setgroups(0, NULL) == 0 && setegid(NOBODY) == 0 && seteuid(NOBODY) == 0);
    else if (getuid() == 0)
        expect(seteuid(0) == 0 && setegid(0) == 0);
}

int open_file(const char *path, int flags, mode_t mode) {
    int fd = open(path, flags | O_CLOEXEC, mode);
    if (fd < 0)
        fail_test("cannot open %s: %s", path, strerror(errno));
    return fd;
}

void write_text(int fd, const char *text) {
    expect_equal(write(fd, text, strlen(text)), strlen(text));
}

void put_file(const char *path, const char *text) {
    int fd = open_file(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    write_text(fd, text);
    expect_ok(close(fd));
}

void expect_file(const char *path, const char *text) {
    char found[256] = "";
    int fd = open_file(path, O_RDONLY, 0);
    ssize_t size = read(fd, found, sizeof found - 1);
    if (size != (ssize_t)strlen(text) || strcmp(found, text) != 0)
        fail_test("%s has %zd bytes, \"%s\", instead of \"%s\"", path, size, found, text);
    expect_ok(close(fd));
}

struct stat stat_of(const char *path) {
    struct stat status;
    if (lstat(path, &status) != 0)
        fail_test("cannot stat %s: %s", path, strerror(errno));
    return status;
}
