/* Checks what can be checked beforehand, and becomes the daemon or leaves one behind. */
#include "tools/mount/launch.h"

#include <blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "kv/base/url.h"
#include "meta/base/text.h"
#include "meta/core/recognize.h"
#include "tools/cli/unlock.h"
#include "tools/mount/hidden_cache.h"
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

static enum launch_result result_of(const struct daemon_options *options, int error) {
    if (image_is_distant(options->image) &&
        (error == -ENXIO || error == -EMEDIUMTYPE || error == -EREMOTEIO))
        return LAUNCH_ABSENT;
    return error ? LAUNCH_FAILED : LAUNCH_DONE;
}

static void stay_attached(void *context) {
    (void)context;
    unlock_forget();
}

static void log_event(const struct daemon_options *options, const char *event) {
    char *image = text_escape(options->image), *directory = text_escape(options->directory);
    if (image && directory) {
        url_strip_secrets(image);
        syslog(LOG_INFO, "%s: %s %s", image, event, directory);
    }
    free(image);
    free(directory);
}

/* Lets go of the caller's terminal, pipes and directory, and tells the parent to return. */
static void detach(void *options) {
    unlock_forget();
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

static enum launch_result become_daemon(struct daemon_options *options, int ready_fd) {
    setsid();
    if (ready_fd != READY_FD)
        dup3(ready_fd, READY_FD, O_CLOEXEC);
    closefrom(READY_FD + 1);
    unlock_through(READY_FD);
    options->mounted = detach;
    options->context = options;
    int error = daemon_run(options);
    if (!error)
        log_event(options, "unmounted from");
    return result_of(options, error);
}

/* The child explains its own failures, while it still has our stderr. It has no terminal, and not
 * the descriptor that a key file such as /dev/fd/3 means. */
static enum launch_result run_in_background(struct daemon_options *options) {
    int ready[2];
    pid_t child = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ready) == 0 ? fork() : -1;
    if (child < 0) {
        console_fail("cannot start the daemon: %s", strerror(errno));
        return LAUNCH_FAILED;
    }
    close(ready[child == 0 ? 0 : 1]);
    if (child == 0)
        exit((int)become_daemon(options, ready[1]));
    char byte;
    bool mounted;
    while ((mounted = read(ready[0], &byte, 1) == 1) && byte == UNLOCK_REQUEST)
        unlock_answer(ready[0], options->image);
    close(ready[0]);
    if (mounted)
        return LAUNCH_DONE;
    int status = 0;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        console_fail("the daemon died: %s", strsignal(WTERMSIG(status)));
    return WIFEXITED(status) && WEXITSTATUS(status) == LAUNCH_ABSENT ? LAUNCH_ABSENT
                                                                     : LAUNCH_FAILED;
}

static int try_opening(const struct daemon_options *options) {
    struct silt_options store = options->store;
    store.read_only = store.foreground = true;
    store.takeover = false;
    store.approve = volume_recognize;
    struct silt *db;
    int error = silt_open(options->image, &store, &db);
    return error ? error : silt_close(db);
}

static bool is_tag(const char *name) {
    return strncmp(name, "UUID=", strlen("UUID=")) == 0 ||
           strncmp(name, "LABEL=", strlen("LABEL=")) == 0;
}

const char *launch_find_image(const char *name, char path[PATH_MAX]) {
    if (image_is_distant(name))
        return name;
    if (!is_tag(name) || access(name, F_OK) == 0)
        return realpath(name, path);
    char *device = blkid_evaluate_spec(name, NULL);
    const char *found = device ? realpath(device, path) : NULL;
    free(device);
    errno = ENOENT;
    return found;
}

enum launch_result launch(const char *image_name, const char *directory_name,
                          const struct daemon_options *wanted, enum launch_mode mode) {
    char path[PATH_MAX], directory[PATH_MAX];
    bool by_tag = is_tag(image_name);
    const char *image = launch_find_image(image_name, path);
    if (!image) {
        console_fail("%s: cannot open: %s", image_name,
                     by_tag ? "udev has no link of that name under /dev/disk" : strerror(errno));
        return LAUNCH_FAILED;
    }
    if (!resolve_directory(directory_name, directory) ||
        image_refuse_mounted(by_tag ? image : image_name, !wanted->store.read_only) ||
        (image_is_distant(image) && hidden_cache_refuse(wanted->cache_directory, directory)))
        return LAUNCH_FAILED;
    struct daemon_options options = *wanted;
    options.image = image;
    options.directory = directory;
    options.store.reporter = console_reporter(image);
    options.store.lock_wait_ms = image_lock_wait_ms(image);
    options.store.cache_directory = *options.cache_directory ? options.cache_directory : NULL;
    options.store.endpoints = *options.endpoints ? options.endpoints : NULL;
    unlock_prepare(&options.store, image);
    options.mounted = stay_attached;
    if (mode == LAUNCH_BACKGROUND)
        return run_in_background(&options);
    return result_of(&options,
                     mode == LAUNCH_REHEARSAL ? try_opening(&options) : daemon_run(&options));
}
