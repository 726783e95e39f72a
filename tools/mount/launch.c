/* Checks what can be checked beforehand, and becomes the daemon or leaves one behind. */
#include "tools/mount/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "meta/base/text.h"
#include "meta/core/recognize.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"

enum { READY_FD = STDERR_FILENO + 1 };

static bool resolve_directory(const char *name, char directory[PATH_MAX]) {
    struct stat status = {0};
    struct statvfs asked; /* of the daemon itself, if this is a mount */
    int error = realpath(name, directory) && statvfs(directory, &asked) == 0 &&
                        stat(directory, &status) == 0
                    ? 0
                    : errno;
    if (error == ENOENT)
        console_fail("%s: the mount point does not exist; create it first", name);
    else if (error == ENOTCONN)
        console_fail("%s: a dead mount is in the way; 'siltfs umount' clears it", name);
    else if (error)
        console_fail("%s: cannot use the mount point: %s", name, strerror(error));
    else if (!S_ISDIR(status.st_mode))
        console_fail("%s: the mount point is not a directory", name);
    return !error && S_ISDIR(status.st_mode);
}

static void stay_attached(void *context) {
    (void)context;
}

static void log_event(const struct daemon_options *options, const char *event) {
    char *image = text_escape(options->image), *directory = text_escape(options->directory);
    if (image && directory)
        syslog(LOG_INFO, "%s: %s %s", image, event, directory);
    free(image);
    free(directory);
}

/* Lets go of the caller's terminal, pipes and directory, and tells the parent to return. */
static void detach(void *options) {
    console_use_syslog();
    log_event(options, "mounted on");
    int null = open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
    if (chdir("/") != 0 || write(READY_FD, "", 1) != 1)
        console_fail("cannot detach: %s", strerror(errno));
    close(READY_FD);
}

static bool become_daemon(struct daemon_options *options, int ready_fd) {
    setsid();
    if (ready_fd != READY_FD)
        dup3(ready_fd, READY_FD, O_CLOEXEC);
    closefrom(READY_FD + 1);
    options->mounted = detach;
    options->context = options;
    if (daemon_run(options) != 0)
        return false;
    log_event(options, "unmounted from");
    return true;
}

/* The child explains its own failures, while it still has our stderr. */
static bool run_in_background(struct daemon_options *options) {
    int ready[2];
    pid_t child = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        console_fail("cannot start the daemon: %s", strerror(errno));
        return false;
    }
    close(ready[child == 0 ? 0 : 1]);
    if (child == 0)
        exit(become_daemon(options, ready[1]) ? EXIT_SUCCESS : EXIT_FAILURE);
    char byte;
    bool mounted = read(ready[0], &byte, 1) == 1;
    close(ready[0]);
    int status = 0;
    if (!mounted && waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        console_fail("the daemon died: %s", strsignal(WTERMSIG(status)));
    return mounted;
}

static bool try_opening(const struct daemon_options *options) {
    struct silt_options store = options->store;
    store.read_only = store.foreground = true;
    store.approve = volume_recognize;
    struct silt *db;
    return silt_open(options->image, &store, &db) == 0 && silt_close(db) == 0;
}

bool launch(const char *image_name, const char *directory_name, const struct daemon_options *wanted,
            enum launch_mode mode) {
    char image[PATH_MAX], directory[PATH_MAX];
    if (!realpath(image_name, image)) {
        console_fail("%s: cannot open: %s", image_name, strerror(errno));
        return false;
    }
    if (!resolve_directory(directory_name, directory) ||
        image_refuse_mounted(image_name, !wanted->store.read_only))
        return false;
    struct daemon_options options = *wanted;
    options.image = image;
    options.directory = directory;
    options.store.reporter = console_reporter(image);
    options.mounted = stay_attached;
    if (mode == LAUNCH_REHEARSAL)
        return try_opening(&options);
    return mode == LAUNCH_BACKGROUND ? run_in_background(&options) : daemon_run(&options) == 0;
}
