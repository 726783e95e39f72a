/* A writer that is to be taken over may well be hung, and so would be whoever asked it anything.
 * A child process does the asking. */
#include "tools/mount/bucket_use.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tools/mount/control.h"
#include "tools/mount/mount_table.h"

enum { ANSWER_WAIT_MS = 500 };

/* Behind a read-only mount there is a writer if it was remounted, or serves a snapshot. */
static bool ask_if_writing(const struct mount_entry *mount) {
    json_t *request = json_pack("{ss}", "command", "stat");
    int fd = open(mount->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    json_t *answer = fd < 0 ? NULL : control_call(fd, request);
    bool is_dead = !answer && (errno == ENOTCONN || errno == ECONNABORTED);
    bool writes = !is_dead && !(mount->read_only && answer_flag(answer, "read_only"));
    json_decref(answer);
    json_decref(request);
    if (fd >= 0)
        close(fd);
    return writes;
}

/* It keeps none of the caller's pipes open, since it may outlive the caller. */
static _Noreturn void be_asker(const struct mount_entry *mount, int end_fd) {
    for (int fd = 0; fd < end_fd; fd++)
        close(fd);
    closefrom(end_fd + 1);
    _exit(ask_if_writing(mount));
}

static bool is_writing(const struct mount_entry *mount) {
    int ends[2], status = 1;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return false;
    pid_t child = fork();
    if (child == 0)
        be_asker(mount, ends[1]);
    close(ends[1]);
    if (child > 0 && poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, ANSWER_WAIT_MS) > 0)
        waitpid(child, &status, 0);
    else if (child > 0)
        kill(child, SIGKILL);
    close(ends[0]);
    return child > 0 && status != 0;
}

bool bucket_has_mounted_writer(const char *url) {
    struct mount_entry mount;
    return mount_table_find_bucket(url, is_writing, &mount);
}
