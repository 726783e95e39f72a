/* Starting the parts of a mount in order, waiting, and stopping them in reverse. */
#include "fs/daemon.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "fs/kernel/guard.h"
#include "fs/service/farewell.h"
#include "fs/session.h"
#include "kv/base/report.h"

enum { DEFAULT_INODES_MAX = 1300000, DEFAULT_REFRESH_MS = 2000 };

struct daemon {
    const struct daemon_options *options;
    struct mount mount;
    struct guard guard;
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

/* A signal is never read, so it stays in view. */
static bool is_still_wanted(void *context) {
    struct daemon *daemon = context;
    return poll(&(struct pollfd){daemon->signal_fd, POLLIN, 0}, 1, 0) <= 0 && !is_unmounted(daemon);
}

static void set_device(struct daemon *daemon, int fd) {
    pthread_mutex_lock(&daemon->lock);
    daemon->device_fd = fd;
    daemon->unmounted = fd < 0;
    pthread_mutex_unlock(&daemon->lock);
}

static void await_end(const struct daemon *daemon) {
    struct pollfd fds[] = {{daemon->signal_fd, POLLIN, 0},
                           {loop_ended_fd(daemon->mount.loop), POLLIN, 0}};
    while (poll(fds, 2, -1) < 0)
        continue;
}

static void *collect_all(void *argument) {
    struct mount *mount = argument;
    int error = dirty_pages_collect(mount, META_ROOT);
    if (error)
        dirty_pages_note_failure(mount, META_ROOT, error);
    return NULL;
}

/* This thread may not wait in a notice, or the guard would not hear of our death. */
static void collect_last_pages(struct mount *mount) {
    mount->is_closing = true;
    pthread_t thread;
    if (pthread_create(&thread, NULL, collect_all, mount) == 0)
        pthread_join(thread, NULL);
    else
        collect_all(mount);
}

/* While the kernel keeps the connection, no other mount can have been given our numbers. */
static void unmount(struct daemon *daemon) {
    int error = is_unmounted(daemon) ? 0 : kernel_mount_detach(daemon->mount.kernel_mount);
    if (error && error != -ENOENT)
        report_line(&daemon->options->store.reporter,
                    "warning: cannot unmount: %s; 'siltfs umount' clears the dead mount",
                    error == -EBUSY ? "its path leads to another mount" : strerror(-error));
}

static int start_parts(struct daemon *daemon) {
    const struct daemon_options *options = daemon->options;
    struct mount *mount = &daemon->mount;
    int error = kernel_mount_at(options->directory, &mount->kernel_mount);
    if (!error)
        error = guard_attach(&daemon->guard, fuse_session_fd(mount->session));
    mount->notifier.fd = daemon->guard.notice_fd;
    mount->notifier.kernel_mount = mount->kernel_mount;
    mount->notifier.trees = mount->fs.trees;
    mount->notifier.limit = options->inodes_max ? options->inodes_max : DEFAULT_INODES_MAX;
    if (!error)
        error = notifier_start(&mount->notifier);
    if (!error)
        error = syncer_start(&mount->syncer, mount->fs.meta, &mount->metrics);
    if (!error && mount->fs.follower)
        error = follower_start(&mount->follower, &mount->gate,
                               options->has_refresh ? options->refresh_ms : DEFAULT_REFRESH_MS);
    if (!error)
        error = preload_start(mount, options->store.cache_bytes);
    if (!error)
        error = loop_start(mount->session, &mount->metrics, &mount->loop);
    if (!error)
        loop_give_way_to(mount->loop, read_ahead_busy_threads(mount->read_ahead));
    return error ? report(&options->store.reporter, error, "cannot serve the mount: %s",
                          strerror(-error))
                 : 0;
}

static int serve(struct daemon *daemon) {
    struct mount *mount = &daemon->mount;
    int error = start_parts(daemon);
    if (!error) {
        daemon->options->mounted(daemon->options->context);
        await_end(daemon);
    }
    tunnels_close(&mount->tunnels);
    bulk_listener_close(&mount->listener);
    if (!error && !is_unmounted(daemon))
        collect_last_pages(mount);
    notifier_rest(&mount->notifier);
    unmount(daemon);
    loop_stop(mount->loop);
    preload_stop(mount);
    follower_stop(&mount->follower);
    read_gate_free(&mount->gate);
    syncer_stop(&mount->syncer);
    notifier_stop(&mount->notifier);
    return error ? error : mount->dirty_pages.error;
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
    store.keeps_waiting = is_still_wanted;
    store.hold_still_context = daemon;
    mount->fs.observer =
        (struct bulk_observer){notifier_inode_changed, notifier_entry_changed, &mount->notifier};
    read_gate_init(&mount->gate, &mount->fs, &mount->notifier);
    mount->fs.commit_observer = read_gate_commit_observer(&mount->gate);
    mount->fs.expire_entry = notifier_expire_entry;
    mount->fs.served = daemon->options->snapshot;
    mount->fs.metrics = &mount->metrics;
    mount->fs.syncs_directories = daemon->options->sync || daemon->options->dirsync;
    mount->fs.collect_dirty_pages = dirty_pages_collect;
    mount->fs.pages_context = mount;
    if (store.read_only && silt_is_bucket(daemon->options->image)) {
        mount->fs.catch_up = follower_catch_up;
        mount->fs.follower = &mount->follower;
    }
    int error = filesystem_open(daemon->options->image, &store, &mount->fs);
    if (error) {
        guard_stop(&daemon->guard);
        return error;
    }
    warn_of_damage(&mount->fs, &store.reporter);
    mount->fs.writes_to_bucket = silt_is_bucket(daemon->options->image) && !store.read_only;
    mount->fs.farewell_fd = mount->fs.writes_to_bucket ? farewell_create() : -1;
    struct daemon_options shown = *daemon->options;
    shown.store.read_only |= shown.snapshot != NULL;
    error = session_mount(mount, &shown);
    if (!error) {
        set_device(daemon, fuse_session_fd(mount->session));
        error = serve(daemon);
        set_device(daemon, -1);
        session_close(mount);
    }
    guard_stop(&daemon->guard);
    int close_error = filesystem_close(&mount->fs);
    farewell_leave(mount->fs.farewell_fd, close_error == 0);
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
                  .shown_owner = options->shown_owner,
                  .refuses_strangers = options->allow_root,
                  .is_read_only = options->store.read_only || options->snapshot,
                  .syncs_files = options->sync,
                  .dirty_pages = {.reporter = *reporter, .lock = PTHREAD_MUTEX_INITIALIZER},
                  .notifier = {.preloads = PRELOADS_INITIALIZER,
                               .lock = PTHREAD_RWLOCK_INITIALIZER,
                               .resting = true},
                  .listener.lock = PTHREAD_MUTEX_INITIALIZER,
                  .tunnels.lock = PTHREAD_MUTEX_INITIALIZER},
        .signal_fd = catch_signals(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .device_fd = -1};
    if (daemon.signal_fd < 0)
        return report(reporter, -EIO, "cannot catch signals: %s", strerror(errno));
    error = guard_start(&daemon.guard);
    error = error ? report(reporter, error, "cannot start the guard process: %s", strerror(-error))
                  : open_and_serve(&daemon);
    close(daemon.signal_fd);
    return error;
}
