/* The daemon cannot wake it, so it asks again and again, and more slowly while nothing moves. */
#include "tools/bulk/relay.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#include "fs/service/tunnel.h"

enum { PAUSE_MIN_NS = 20000, PAUSE_MAX_NS = 10000000 };

/* Bytes on their way, in one direction. */
struct lane {
    size_t start, end;
    bool has_ended; /* at its source */
    uint8_t bytes[sizeof((struct parcel){0}.bytes)];
};

struct relay {
    int socket_fd, directory_fd;
    bool has_moved, is_deserted;
    struct lane up, down;
    struct parcel parcel;
};

static size_t lane_size(const struct lane *lane) {
    return lane->end - lane->start;
}

static void fill_up(struct relay *relay) {
    struct lane *up = &relay->up;
    if (lane_size(up) || up->has_ended)
        return;
    ssize_t size = recv(relay->socket_fd, up->bytes, sizeof up->bytes, MSG_DONTWAIT);
    up->has_ended = size == 0 || (size < 0 && errno != EAGAIN);
    up->start = 0;
    up->end = size > 0 ? (size_t)size : 0;
}

static void drain_down(struct relay *relay) {
    struct lane *down = &relay->down;
    if (lane_size(down) == 0)
        return;
    ssize_t size = send(relay->socket_fd, down->bytes + down->start, lane_size(down),
                        MSG_DONTWAIT | MSG_NOSIGNAL);
    relay->is_deserted |= size < 0 && errno != EAGAIN;
    relay->has_moved |= size > 0;
    down->start += size > 0 ? (size_t)size : 0;
}

static int exchange(struct relay *relay) {
    struct lane *up = &relay->up, *down = &relay->down;
    struct parcel *parcel = &relay->parcel;
    parcel->flags =
        (up->has_ended ? PARCEL_IS_LAST : 0U) | (lane_size(down) ? 0U : PARCEL_WANTS_BYTES);
    parcel->size = (uint32_t)lane_size(up);
    memcpy(parcel->bytes, up->bytes + up->start, parcel->size);
    if (ioctl(relay->directory_fd, TUNNEL_IOCTL, parcel) != 0)
        return errno == EINTR ? 0 : -errno;
    if (parcel->taken > lane_size(up) || parcel->size > (lane_size(down) ? 0 : sizeof down->bytes))
        return -EPROTO;
    relay->has_moved |= parcel->taken || parcel->size;
    up->start += parcel->taken;
    if (!(parcel->flags & PARCEL_WANTS_BYTES)) {
        shutdown(relay->socket_fd, SHUT_RD);
        up->start = up->end;
        up->has_ended = true;
    }
    if (parcel->size) {
        memcpy(down->bytes, parcel->bytes, parcel->size);
        down->start = 0;
        down->end = parcel->size;
    }
    down->has_ended = parcel->flags & PARCEL_IS_LAST;
    return 0;
}

static void rest(struct relay *relay, int64_t pause_ns) {
    bool has_room = lane_size(&relay->up) == 0 && !relay->up.has_ended;
    struct pollfd near = {
        relay->socket_fd,
        (int16_t)((has_room ? POLLIN : 0) | (lane_size(&relay->down) ? POLLOUT : 0)), 0};
    ppoll(&near, 1, &(struct timespec){0, pause_ns}, NULL);
    relay->is_deserted |= (near.revents & POLLHUP) != 0;
}

/* A passphrase may have been among the bytes. */
int relay_run(int socket_fd, int directory_fd, uint64_t tunnel) {
    struct relay relay = {socket_fd, directory_fd, .parcel.tunnel = tunnel};
    int error = 0;
    for (uint64_t pause_ns = PAUSE_MIN_NS; !error && !relay.down.has_ended && !relay.is_deserted;) {
        relay.has_moved = false;
        fill_up(&relay);
        error = exchange(&relay);
        drain_down(&relay);
        if (!relay.has_moved && !relay.down.has_ended)
            rest(&relay, (int64_t)pause_ns);
        pause_ns = relay.has_moved ? PAUSE_MIN_NS : min_u64(2 * pause_ns, PAUSE_MAX_NS);
    }
    relay.parcel = (struct parcel){tunnel, .flags = PARCEL_CLOSES};
    ioctl(directory_fd, TUNNEL_IOCTL, &relay.parcel);
    explicit_bzero(&relay, sizeof relay);
    shutdown(socket_fd, SHUT_RDWR);
    return error;
}
