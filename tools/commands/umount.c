/* siltfs umount: unmounts, and unlike umount(8) waits for the daemon to close the image. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kv/base/worker.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/control.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"

enum { CLOSE_WAIT_MS = 300000, LOCK_RETRY_US = 2000 };

static const char help[] =
    "Usage: siltfs umount DIR\n"
    "Unmounts DIR, and returns once the image is closed. Also clears a dead mount.\n"
    "\n"
    "Example: siltfs umount ~/files && cp files.img backup.img\n";

struct last_sync {
    bool lost_writes;
    int daemon_fd; /* a pidfd, or -1 */
};

/* Resolves all but the last name, since looking at a dead mount point fails. */
static bool resolve_parent(const char *name, char directory[PATH_MAX]) {
    char copy[PATH_MAX], parent[PATH_MAX];
    size_t size = (size_t)snprintf(copy, sizeof copy, "%s", name);
    if (size >= sizeof copy)
        return false;
    while (size > 1 && copy[size - 1] == '/')
        copy[--size] = '\0';
    char *slash = strrchr(copy, '/');
    if (slash)
        *slash = '\0';
    if (slash == copy || !realpath(slash ? copy : ".", parent) || strcmp(parent, "/") == 0)
        parent[0] = '\0';
    return snprintf(directory, PATH_MAX, "%s/%s", parent, slash ? slash + 1 : copy) < PATH_MAX;
}

static bool find_mount(const char *name, struct mount_entry *mount) {
    char directory[PATH_MAX];
    bool found = (realpath(name, directory) || resolve_parent(name, directory)) &&
                 mount_table_find_directory(directory, mount);
    if (!found && !mount_table_find_image(name, mount))
        return false;
    struct mount_entry top;
    return mount->is_siltfs && mount_table_find_directory(mount->directory, &top) &&
           top.device == mount->device;
}

static struct last_sync prepare_unmount(const struct mount_entry *mount) {
    struct last_sync last_sync = {.daemon_fd = -1};
    int fd = open(mount->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return last_sync;
    json_t *request = json_pack("{ss}", "command", "prepare_unmount");
    json_t *answer = control_call(fd, request);
    close(fd);
    if (answer) {
        last_sync.lost_writes = json_is_false(json_object_get(answer, "synced"));
        last_sync.daemon_fd = (int)syscall(SYS_pidfd_open, (pid_t)answer_count(answer, "pid"), 0);
    }
    json_decref(answer);
    json_decref(request);
    return last_sync;
}

/* fusermount3 explains its own failures. */
static bool unmount_as_user(char *directory) {
    char program[] = "fusermount3", unmount[] = "-u", end[] = "--";
    char *words[] = {program, unmount, end, directory, NULL};
    pid_t child;
    int status, error = posix_spawnp(&child, program, NULL, NULL, words, environ);
    if (error)
        console_fail("cannot run fusermount3: %s; install fuse3", strerror(error));
    return !error && waitpid(child, &status, 0) == child && status == 0;
}

static bool unmount(char *directory) {
    if (umount2(directory, UMOUNT_NOFOLLOW) == 0)
        return true;
    if (errno == EPERM)
        return unmount_as_user(directory);
    if (errno == EBUSY)
        console_fail("%s: busy; 'fuser -m' lists the programs that use it", directory);
    else
        console_fail("%s: cannot unmount: %s", directory, strerror(errno));
    return false;
}

/* For a daemon that could not be asked who it is. */
static bool await_unlocked(const char *image) {
    int fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return true;
    uint64_t deadline_ms = clock_ms() + CLOSE_WAIT_MS;
    while (flock(fd, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK && clock_ms() < deadline_ms)
        clock_sleep_us(LOCK_RETRY_US);
    close(fd);
    return clock_ms() < deadline_ms;
}

/* While the image is mounted elsewhere too, it stays open. */
static bool await_closed(const struct mount_entry *mount, int daemon_fd) {
    struct mount_entry other;
    if (daemon_fd < 0)
        return mount_table_find_image(mount->image, &other) || await_unlocked(mount->image);
    if (mount_table_find_device(mount->device, &other) && strcmp(other.image, mount->image) == 0)
        return true;
    return poll(&(struct pollfd){daemon_fd, POLLIN, 0}, 1, CLOSE_WAIT_MS) > 0;
}

int command_umount(int argc, char **argv) {
    int status = cli_parse(argc, argv, &(struct cli_flag){0}, help);
    if (status != CLI_GO_ON)
        return status;
    if (!cli_operands(argc, argv, 1, 1, "DIR"))
        return EXIT_MISUSE;

    struct mount_entry mount;
    if (!find_mount(argv[optind], &mount))
        return console_fail("%s: not a siltfs mount point", argv[optind]);
    struct last_sync last_sync = prepare_unmount(&mount);
    if (!unmount(mount.directory))
        return EXIT_FAILURE;
    if (!await_closed(&mount, last_sync.daemon_fd))
        return console_fail(
            "%s: unmounted, but still open; another mount namespace may be using it", mount.image);
    if (last_sync.lost_writes)
        return console_fail("%s: unmounted, but the device failed and the last changes may be lost",
                            mount.image);
    return EXIT_SUCCESS;
}
