/* A thread for each client. Those that have ended are cleared away when the next begins. */
#include "fs/service/bulk_listener.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/service/bulk_service.h"

enum { CONNECT_WAIT_MS = 10000, STRANGERS_MAX = 100 };

struct client {
    struct client *next;
    struct bulk_listener *listener;
    const struct filesystem *fs;
    uid_t user;
    bool is_connected; /* from the start */
    pthread_t thread;

    /* Under the listener's lock. */
    int fd; /* the listening socket, and then the connected one */
    bool ended;
};

static int accept_user(const struct client *client) {
    for (int tries = 0; tries < STRANGERS_MAX &&
                        poll(&(struct pollfd){client->fd, POLLIN, 0}, 1, CONNECT_WAIT_MS) > 0;
         tries++) {
        int fd = accept4(client->fd, NULL, NULL, SOCK_CLOEXEC);
        struct ucred peer;
        socklen_t size = sizeof peer;
        if (fd < 0 || (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
                       peer.uid == client->user))
            return fd;
        close(fd);
    }
    return -1;
}

/* Returns false if the listener has closed. */
static bool replace_fd(struct client *client, int fd, bool ended) {
    pthread_mutex_lock(&client->listener->lock);
    close(client->fd);
    client->fd = fd;
    client->ended = ended;
    bool open = !client->listener->closed;
    pthread_mutex_unlock(&client->listener->lock);
    return open;
}

static void *run(void *argument) {
    struct client *client = argument;
    int fd = client->is_connected ? client->fd : accept_user(client);
    if (client->is_connected || (replace_fd(client, fd, false) && fd >= 0))
        bulk_serve(client->fs, fd);
    replace_fd(client, -1, true);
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
static void clear_ended(struct bulk_listener *listener) {
    for (struct client **link = &listener->clients, *client; (client = *link);) {
        if (!client->ended) {
            link = &client->next;
            continue;
        }
        *link = client->next;
        pthread_join(client->thread, NULL);
        free(client);
    }
}

/* Takes over the descriptor. */
static int start_client(struct client model) {
    struct bulk_listener *listener = model.listener;
    struct client *client = malloc(sizeof *client);
    pthread_mutex_lock(&listener->lock);
    clear_ended(listener);
    int error = listener->closed ? -ENOTCONN : (client ? 0 : -ENOMEM);
    if (!error) {
        *client = model;
        client->next = listener->clients;
        error = -pthread_create(&client->thread, NULL, run, client);
    }
    if (error) {
        close(model.fd);
        free(client);
    } else {
        listener->clients = client;
    }
    pthread_mutex_unlock(&listener->lock);
    return error;
}

int bulk_listener_admit(struct bulk_listener *listener, const struct filesystem *fs, uid_t user,
                        char name[sizeof(struct sockaddr_un)]) {
    int fd = listen_anywhere(name);
    return fd < 0 ? fd
                  : start_client(
                        (struct client){.listener = listener, .fs = fs, .user = user, .fd = fd});
}

int bulk_listener_connect(struct bulk_listener *listener, const struct filesystem *fs) {
    int fds[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds) != 0)
        return -errno;
    int error = start_client(
        (struct client){.listener = listener, .fs = fs, .is_connected = true, .fd = fds[1]});
    if (error)
        close(fds[0]);
    return error ? error : fds[0];
}

void bulk_listener_close(struct bulk_listener *listener) {
    pthread_mutex_lock(&listener->lock);
    listener->closed = true;
    struct client *clients = listener->clients;
    listener->clients = NULL;
    for (const struct client *client = clients; client; client = client->next)
        shutdown(client->fd, SHUT_RDWR);
    pthread_mutex_unlock(&listener->lock);
    for (struct client *next; clients; clients = next) {
        next = clients->next;
        pthread_join(clients->thread, NULL);
        free(clients);
    }
}
