/* Closing the near end is all that it takes to end the work at the far one. */
#include "fs/service/tunnel.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { WATCH_INTERVAL_US = 20000 };

struct tunnel {
    struct tunnel *next;
    uint64_t number;
    uid_t user;
    int fd;
    int process_fd; /* or -1 */
    uint64_t heard_ms;
};

/* Needs the lock. */
static void remove_tunnel(struct tunnel **link) {
    struct tunnel *tunnel = *link;
    *link = tunnel->next;
    close(tunnel->fd);
    if (tunnel->process_fd >= 0)
        close(tunnel->process_fd);
    free(tunnel);
}

static bool is_deserted(const struct tunnel *tunnel) {
    return tunnel->process_fd >= 0
               ? poll(&(struct pollfd){tunnel->process_fd, POLLIN, 0}, 1, 0) > 0
               : clock_ms() - tunnel->heard_ms > (uint64_t)TUNNEL_SILENCE_SECONDS * 1000;
}

static bool watch(void *context) {
    struct tunnels *tunnels = context;
    clock_sleep_us(WATCH_INTERVAL_US);
    pthread_mutex_lock(&tunnels->lock);
    for (struct tunnel **link = &tunnels->first; *link;) {
        if (is_deserted(*link))
            remove_tunnel(link);
        else
            link = &(*link)->next;
    }
    bool has_any = tunnels->first != NULL;
    pthread_mutex_unlock(&tunnels->lock);
    return has_any;
}

int tunnel_open(struct tunnels *tunnels, struct bulk_listener *listener,
                const struct filesystem *fs, uid_t user, pid_t process, uint64_t *number) {
    struct tunnel *tunnel = malloc(sizeof *tunnel);
    if (!tunnel)
        return -ENOMEM;
    pthread_mutex_lock(&tunnels->lock);
    int result = tunnels->closed ? -ENOTCONN : 0;
    if (!result && !tunnels->watcher)
        result = worker_start("tunnels", watch, tunnels, 0, &tunnels->watcher);
    if (!result)
        result = bulk_listener_connect(listener, fs);
    if (result >= 0) {
        *number = ++tunnels->count;
        *tunnel = (struct tunnel){
            tunnels->first, *number, user, result, (int)syscall(SYS_pidfd_open, process, 0),
            clock_ms()};
        tunnels->first = tunnel;
        worker_kick(tunnels->watcher);
    } else {
        free(tunnel);
    }
    pthread_mutex_unlock(&tunnels->lock);
    return result < 0 ? result : 0;
}

static void move_bytes(int fd, struct parcel *parcel) {
    ssize_t sent =
        parcel->size ? send(fd, parcel->bytes, parcel->size, MSG_DONTWAIT | MSG_NOSIGNAL) : 0;
    bool is_reading = sent >= 0 || errno != EPIPE;
    parcel->taken = sent > 0 ? (uint32_t)sent : 0;
    if (parcel->flags & PARCEL_IS_LAST && parcel->taken == parcel->size)
        shutdown(fd, SHUT_WR);
    bool has_room = parcel->flags & PARCEL_WANTS_BYTES;
    ssize_t got = has_room ? recv(fd, parcel->bytes, sizeof parcel->bytes, MSG_DONTWAIT) : 0;
    bool has_ended = has_room && (got == 0 || (got < 0 && errno != EAGAIN));
    parcel->size = got > 0 ? (uint32_t)got : 0;
    parcel->flags = (is_reading ? PARCEL_WANTS_BYTES : 0U) | (has_ended ? PARCEL_IS_LAST : 0U);
}

int tunnel_exchange(struct tunnels *tunnels, uid_t user, struct parcel *parcel) {
    if (parcel->size > sizeof parcel->bytes)
        return -EINVAL;
    pthread_mutex_lock(&tunnels->lock);
    struct tunnel **link = &tunnels->first;
    while (*link && ((*link)->number != parcel->tunnel || (*link)->user != user))
        link = &(*link)->next;
    int error = *link ? 0 : (tunnels->closed ? -ENOTCONN : -ETIMEDOUT);
    if (!error && parcel->flags & PARCEL_CLOSES) {
        remove_tunnel(link);
    } else if (!error) {
        (*link)->heard_ms = clock_ms();
        move_bytes((*link)->fd, parcel);
    }
    pthread_mutex_unlock(&tunnels->lock);
    return error;
}

void tunnels_close(struct tunnels *tunnels) {
    pthread_mutex_lock(&tunnels->lock);
    tunnels->closed = true;
    while (tunnels->first)
        remove_tunnel(&tunnels->first);
    pthread_mutex_unlock(&tunnels->lock);
    worker_stop(tunnels->watcher);
}
