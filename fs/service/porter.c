/* A thread for each visit. Those that have ended are cleared away when the next begins. */
#include "fs/service/porter.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/service/bulk_service.h"

enum { CONNECT_WAIT_MS = 10000, STRANGERS_MAX = 100 };

struct visit {
    struct visit *next;
    struct porter *porter;
    const struct filesystem *fs;
    uid_t user;
    pthread_t thread;

    /* Under the porter's lock. */
    int fd; /* the listener, and then the connection */
    bool ended;
};

static int accept_user(const struct visit *visit) {
    for (int tries = 0; tries < STRANGERS_MAX &&
                        poll(&(struct pollfd){visit->fd, POLLIN, 0}, 1, CONNECT_WAIT_MS) > 0;
         tries++) {
        int fd = accept4(visit->fd, NULL, NULL, SOCK_CLOEXEC);
        struct ucred peer;
        socklen_t size = sizeof peer;
        if (fd < 0 ||
            (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.uid == visit->user))
            return fd;
        close(fd);
    }
    return -1;
}

/* Returns false if the porter has closed. */
static bool replace_fd(struct visit *visit, int fd, bool ended) {
    pthread_mutex_lock(&visit->porter->lock);
    close(visit->fd);
    visit->fd = fd;
    visit->ended = ended;
    bool open = !visit->porter->closed;
    pthread_mutex_unlock(&visit->porter->lock);
    return open;
}

static void *run(void *argument) {
    struct visit *visit = argument;
    int fd = accept_user(visit);
    if (replace_fd(visit, fd, false) && fd >= 0)
        bulk_serve(visit->fs, fd);
    replace_fd(visit, -1, true);
    return NULL;
}

static int listen_anywhere(char *name) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t size = sizeof address;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && bind(fd, (struct sockaddr *)&address, sizeof address.sun_family) == 0 &&
        listen(fd, 1) == 0 && getsockname(fd, (struct sockaddr *)&address, &size) == 0) {
        memcpy(name, address.sun_path + 1, sizeof address.sun_path - 1);
        return fd;
    }
    int error = -errno;
    close(fd);
    return error;
}

/* Needs the lock. */
static void clear_ended(struct porter *porter) {
    for (struct visit **link = &porter->visits, *visit; (visit = *link);) {
        if (!visit->ended) {
            link = &visit->next;
            continue;
        }
        *link = visit->next;
        pthread_join(visit->thread, NULL);
        free(visit);
    }
}

int porter_admit(struct porter *porter, const struct filesystem *fs, uid_t user,
                 char name[sizeof(struct sockaddr_un)]) {
    struct visit *visit = malloc(sizeof *visit);
    if (!visit)
        return -ENOMEM;
    pthread_mutex_lock(&porter->lock);
    clear_ended(porter);
    *visit = (struct visit){.next = porter->visits, .porter = porter, .fs = fs, .user = user};
    visit->fd = porter->closed ? -ENOTCONN : listen_anywhere(name);
    int error = visit->fd < 0 ? visit->fd : -pthread_create(&visit->thread, NULL, run, visit);
    if (error) {
        close(visit->fd);
        free(visit);
    } else {
        porter->visits = visit;
    }
    pthread_mutex_unlock(&porter->lock);
    return error;
}

void porter_close(struct porter *porter) {
    pthread_mutex_lock(&porter->lock);
    porter->closed = true;
    struct visit *visits = porter->visits;
    porter->visits = NULL;
    for (const struct visit *visit = visits; visit; visit = visit->next)
        shutdown(visit->fd, SHUT_RDWR);
    pthread_mutex_unlock(&porter->lock);
    for (struct visit *next; visits; visits = next) {
        next = visits->next;
        pthread_join(visits->thread, NULL);
        free(visits);
    }
}
