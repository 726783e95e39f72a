/* Starting the parts of a mount in order, waiting, and stopping them in reverse. */
#include "fs/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/loop.h"
#include "fs/session.h"
#include "kv/base/report.h"

enum { DEFAULT_INODES_MAX = 1300000 };

struct daemon {
    const struct daemon_options *options;
    struct mount mount;
    int signal_fd;

    pthread_mutex_t lock; /* over the next two */
    int device_fd;        /* -1 unless mounted */
    bool unmounted;
};

/* umount(8) does not wait for us, so the user may be copying the image from the moment that the
 * kernel hangs up. Asking the device itself leaves no gap. */
static bool is_unmounted(void *context) {
    struct daemon *daemon = context;
    pthread_mutex_lock(&daemon->lock);
    struct pollfd device = {.fd = daemon->device_fd};
    daemon->unmounted |= poll(&device, 1, 0) > 0;
    bool unmounted = daemon->unmounted;
    pthread_mutex_unlock(&daemon->lock);
    return unmounted;
}

static void set_device(struct daemon *daemon, int fd) {
    pthread_mutex_lock(&daemon->lock);
    daemon->device_fd = fd;
    daemon->unmounted = fd < 0;
    pthread_mutex_unlock(&daemon->lock);
}

/* Has the kernel send what programs have stored through mmap. A child asks, since a process that
 * is killed while it waits for its own answer can never exit. */
static void collect_dirty_pages(const struct daemon *daemon) {
    pid_t child = fork();
    if (child == 0) {
        close(daemon->device_fd);
        _exit(syncfs(open(daemon->options->directory, O_RDONLY | O_DIRECTORY)) != 0);
    }
    if (child > 0)
        waitpid(child, NULL, 0);
}

static void await_end(struct daemon *daemon, const struct loop *loop) {
    struct pollfd fds[] = {{daemon->signal_fd, POLLIN, 0}, {loop_ended_fd(loop), POLLIN, 0}};
    while (poll(fds, 2, -1) < 0)
        continue;
    if (!fds[1].revents)
        collect_dirty_pages(daemon);
}

static int serve(struct daemon *daemon) {
    const struct daemon_options *options = daemon->options;
    struct mount *mount = &daemon->mount;
    mount->notifier.session = mount->session;
    mount->notifier.forest = mount->fs.forest;
    mount->notifier.limit = options->inodes_max ? options->inodes_max : DEFAULT_INODES_MAX;
    struct loop *loop = NULL;
    int error = notifier_start(&mount->notifier);
    if (!error)
        error = syncer_start(&mount->syncer, mount->fs.meta, &mount->metrics);
    if (!error)
        error = loop_start(mount->session, &mount->metrics, &loop);
    if (error) {
        report_line(&options->store.reporter, "cannot start threads: %s", strerror(-error));
    } else {
        options->mounted(options->context);
        await_end(daemon, loop);
    }
    porter_close(&mount->porter);
    notifier_rest(&mount->notifier);
    loop_stop(loop);
    syncer_stop(&mount->syncer);
    notifier_stop(&mount->notifier);
    return error;
}

static void warn_of_damage(const struct filesystem *fs, const struct silt_reporter *reporter) {
    struct silt_stats stats;
    silt_stats(fs->db, &stats);
    if (stats.needs_check)
        report_line(reporter, "warning: damage has been found in this image; run fsck.siltfs");
}

static int open_and_serve(struct daemon *daemon) {
    struct mount *mount = &daemon->mount;
    struct silt_options store = daemon->options->store;
    store.must_hold_still = is_unmounted;
    store.hold_still_context = daemon;
    mount->fs.observer =
        (struct bulk_observer){notifier_inode_changed, notifier_entry_changed, &mount->notifier};
    mount->fs.expire_entry = notifier_expire_entry;
    mount->fs.served = daemon->options->snapshot;
    mount->fs.metrics = &mount->metrics;
    int error = filesystem_open(daemon->options->image, &store, &mount->fs);
    if (error)
        return error;
    warn_of_damage(&mount->fs, &store.reporter);
    struct daemon_options shown = *daemon->options;
    shown.store.read_only |= shown.snapshot != NULL;
    error = session_mount(mount, &shown);
    if (!error) {
        set_device(daemon, fuse_session_fd(mount->session));
        error = serve(daemon);
        set_device(daemon, -1);
        session_unmount(mount);
    }
    int close_error = filesystem_close(&mount->fs);
    return error ? error : close_error;
}

static int catch_signals(void) {
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGHUP);
    sigprocmask(SIG_BLOCK, &ending, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on the image's size is just a full disk */
    return signalfd(-1, &ending, SFD_CLOEXEC);
}

int daemon_run(const struct daemon_options *options) {
    const struct silt_reporter *reporter = &options->store.reporter;
    int error = session_check_device(reporter);
    if (error)
        return error;
    struct daemon daemon = {
        .options = options,
        .mount = {.owner = getuid(),
                  .notifier = {.lock = PTHREAD_RWLOCK_INITIALIZER, .resting = true},
                  .porter.lock = PTHREAD_MUTEX_INITIALIZER},
        .signal_fd = catch_signals(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .device_fd = -1};
    if (daemon.signal_fd < 0)
        return report(reporter, -EIO, "cannot catch signals: %s", strerror(errno));
    error = open_and_serve(&daemon);
    close(daemon.signal_fd);
    return error;
}
