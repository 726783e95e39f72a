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

#include "fs/service/farewell.h"
#include "kv/base/worker.h"
#include "tools/cli/arguments.h"
#include "tools/commands/commands.h"
#include "tools/mount/control.h"
#include "tools/mount/image_use.h"
#include "tools/mount/mount_table.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"

enum { CLOSE_WAIT_MS = 300000, LOCK_RETRY_US = 2000, LOOK_INTERVAL_MS = 200 };

static const char help[] =
    "Usage: siltfs umount DIR\n"
    "Unmounts DIR, and returns once the image is closed. Also clears a dead mount.\n"
    "For a bucket, it returns once everything is uploaded and the daemon has signed off.\n"
    "\n"
    "Example: siltfs umount ~/files && cp files.img backup.img\n";

struct last_sync {
    bool lost_writes;
    int daemon_fd; /* a pidfd, or -1 */

    bool has_answered, writes_to_bucket, has_uploaded;
    int farewell_fd; /* or -1 */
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
    bool found = !image_is_distant(name) &&
                 (realpath(name, directory) || resolve_parent(name, directory)) &&
                 mount_table_find_directory(directory, mount);
    if (!found && !mount_table_find_image(name, mount))
        return false;
    struct mount_entry top;
    return mount->is_siltfs && mount_table_find_directory(mount->directory, &top) &&
           top.device == mount->device;
}

struct upload {
    int directory_fd;
    uint64_t first_bytes; /* one more than had been uploaded at the first look */
};

static bool show_upload(void *context) {
    struct upload *upload = context;
    json_t *request = json_pack("{ss}", "command", "stat");
    json_t *stats = control_call(upload->directory_fd, request);
    const json_t *bucket = json_object_get(stats, "bucket");
    uint64_t bytes = answer_count(bucket, "bytes_uploaded") + 1;
    uint64_t pending_bytes = answer_count(bucket, "pending_bytes");
    upload->first_bytes = upload->first_bytes ? upload->first_bytes : bytes;
    uint64_t done = bytes - min_u64(upload->first_bytes, bytes);
    if (pending_bytes)
        meter_show((struct progress){"uploading", done, done + pending_bytes, 0, done});
    json_decref(stats);
    json_decref(request);
    return false;
}

static struct last_sync prepare_unmount(const struct mount_entry *mount) {
    struct last_sync last_sync = {.daemon_fd = -1, .farewell_fd = -1};
    int fd = open(mount->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return last_sync;
    json_t *request = json_pack("{ss}", "command", "prepare_unmount");
    struct upload upload = {.directory_fd = fd};
    struct worker *watcher = NULL;
    if (meter_is_shown() && silt_is_bucket(mount->image))
        worker_start("upload", show_upload, &upload, LOOK_INTERVAL_MS, &watcher);
    json_t *answer = control_call(fd, request);
    worker_stop(watcher);
    meter_end();
    close(fd);
    if (answer) {
        last_sync.lost_writes = json_is_false(json_object_get(answer, "synced"));
        pid_t daemon = (pid_t)answer_count(answer, "pid");
        last_sync.daemon_fd = (int)syscall(SYS_pidfd_open, daemon, 0);
        last_sync.has_answered = true;
        last_sync.writes_to_bucket = json_object_get(answer, "uploaded") != NULL;
        last_sync.has_uploaded = answer_flag(answer, "uploaded");
        last_sync.farewell_fd = farewell_open(daemon, json_object_get(answer, "farewell"));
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

static bool is_bound_elsewhere(const struct mount_entry *mount) {
    struct mount_entry other;
    return mount_table_find_device(mount->device, &other) && strcmp(other.image, mount->image) == 0;
}

static bool await_exit(int daemon_fd) {
    return poll(&(struct pollfd){daemon_fd, POLLIN, 0}, 1, CLOSE_WAIT_MS) > 0;
}

/* While the image is mounted elsewhere too, it stays open. */
static bool await_closed(const struct mount_entry *mount, int daemon_fd) {
    struct mount_entry other;
    if (daemon_fd < 0)
        return mount_table_find_image(mount->image, &other) || await_unlocked(mount->image);
    return is_bound_elsewhere(mount) || await_exit(daemon_fd);
}

/* Each of these returns what is wrong, or null. */
static const char *judge_image(const struct mount_entry *mount, const struct last_sync *last_sync) {
    if (!await_closed(mount, last_sync->daemon_fd))
        return "still open; another mount namespace may be using it";
    return last_sync->lost_writes ? "the device failed and the last changes may be lost" : NULL;
}

static const char *judge_sign_off(const struct last_sync *last_sync) {
    if (last_sync->daemon_fd < 0 || last_sync->farewell_fd < 0)
        return last_sync->has_uploaded
                   ? "its daemon is out of sight, and may not have signed off yet"
                   : "its daemon is out of sight, and has not uploaded the last changes yet";
    if (!await_exit(last_sync->daemon_fd))
        return "its daemon has not signed off yet; it may be waiting for the bucket, or another "
               "mount namespace may be using it";
    if (farewell_is_good(last_sync->farewell_fd))
        return NULL;
    return last_sync->has_uploaded
               ? "its daemon could not sign off; the next writer needs the same cache directory, "
                 "or a takeover"
               : "the last changes could not be uploaded, and are left in the cache directory; "
                 "mount it again with that directory to upload them";
}

static const char *judge_bucket(const struct mount_entry *mount,
                                const struct last_sync *last_sync) {
    const char *fault = NULL;
    if (!is_bound_elsewhere(mount))
        fault = judge_sign_off(last_sync);
    else if (!last_sync->has_uploaded)
        fault = "the last changes are not uploaded yet; another mount of it goes on trying";
    return last_sync->lost_writes ? "the last changes may not be in the bucket: another writer has "
                                    "taken over, or a write has failed; see the daemon's log"
                                  : fault;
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
    const char *fault = NULL;
    if (last_sync.writes_to_bucket)
        fault = judge_bucket(&mount, &last_sync);
    else if (last_sync.daemon_fd >= 0 || !image_is_distant(mount.image))
        fault = judge_image(&mount, &last_sync);
    else if (!last_sync.has_answered && !mount.read_only)
        console_fail("%s: warning: its daemon did not answer, and may have left changes in the "
                     "cache directory; mount it again with that directory to upload them",
                     mount.image);
    return fault ? console_fail("%s: unmounted, but %s", mount.image, fault) : EXIT_SUCCESS;
}
