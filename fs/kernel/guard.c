/* The guard shares the daemon's table of descriptors. Notices go through a clone of the device, so
 * closing the original fails the requests that the daemon had taken. The rest are read from the
 * clone and refused. */
#include "fs/kernel/guard.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STACK_BYTES = 128 << 10, REQUEST_MAX_BYTES = 2 << 20, RECHECK_MS = 1 };

/* After word of a crash, the daemon's threads get this long to stop using its descriptors. */
enum { CRASH_SECONDS = 1 };

#define DEATH_SIGNAL SIGRTMIN
#define CRASH_SIGNAL SIGUSR1

struct guarded_daemon {
    pid_t pid;
    int notice_fd;
};

static _Atomic pid_t guard_pid;

/* Before it dumps core the kernel waits for every thread, so even the first may never end. */
static void on_crash(int number) {
    pid_t guard = guard_pid;
    if (guard > 0)
        kill(guard, CRASH_SIGNAL);
    raise(number);
}

static void announce_crashes(pid_t guard) {
    static const int crashes[] = {SIGABRT, SIGSEGV, SIGILL,  SIGFPE, SIGQUIT,
                                  SIGSYS,  SIGTRAP, SIGXCPU, SIGXFSZ};
    guard_pid = guard;
    for (size_t i = 0; i < sizeof crashes / sizeof *crashes; i++) {
        struct sigaction before, ours = {.sa_handler = on_crash, .sa_flags = (int)SA_RESETHAND};
        if (sigaction(crashes[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL)
            sigaction(crashes[i], &ours, NULL);
    }
}

/* Returns when the daemon's threads have ended, or are stuck in the kernel. */
static void await_death(pid_t daemon) {
    sigset_t signals;
    sigfillset(&signals);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL);
    siginfo_t info;
    while (getppid() == daemon) {
        int number = sigwaitinfo(&signals, &info);
        if (number == CRASH_SIGNAL && info.si_pid == daemon)
            sigtimedwait(&signals, &info, &(struct timespec){.tv_sec = CRASH_SECONDS});
        else if (number != DEATH_SIGNAL || info.si_pid != daemon)
            continue;
        return;
    }
}

static void refuse_request(int fd) {
    static union {
        struct fuse_in_header header;
        uint8_t bytes[REQUEST_MAX_BYTES];
    } request;
    if (read(fd, &request, sizeof request) > 0) {
        struct fuse_out_header reply = {sizeof reply, -ENOTCONN, request.header.unique};
        if (write(fd, &reply, sizeof reply) > 0)
            return;
    }
    poll(&(struct pollfd){fd, POLLIN, 0}, 1, RECHECK_MS);
}

/* Its own name and session keep it clear of signals that are meant for the daemon. */
static int keep_watch(void *argument) {
    const struct guarded_daemon *guarded = argument;
    prctl(PR_SET_NAME, "silt-guard");
    setsid();
    int status = chdir("/");
    await_death(guarded->pid);
    for (int fd = 0; fd < guarded->notice_fd; fd++)
        close(fd);
    closefrom(guarded->notice_fd + 1);
    while (getppid() == guarded->pid)
        refuse_request(guarded->notice_fd);
    return status;
}

int guard_start(struct guard *guard) {
    struct guarded_daemon guarded = {getpid(), open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC)};
    if (guarded.notice_fd < 0)
        return -errno;
    _Alignas(max_align_t) uint8_t stack[STACK_BYTES];
    *guard =
        (struct guard){clone(keep_watch, stack + sizeof stack, CLONE_FILES | SIGCHLD, &guarded),
                       guarded.notice_fd};
    int error = guard->pid < 0 ? -errno : 0;
    if (error)
        close(guarded.notice_fd);
    else
        announce_crashes(guard->pid);
    return error;
}

int guard_attach(const struct guard *guard, int device_fd) {
    uint32_t original = (uint32_t)device_fd;
    return ioctl(guard->notice_fd, FUSE_DEV_IOC_CLONE, &original) == 0 ? 0 : -errno;
}

void guard_stop(const struct guard *guard) {
    guard_pid = 0;
    close(guard->notice_fd);
    kill(guard->pid, SIGKILL);
    waitpid(guard->pid, NULL, 0);
}
