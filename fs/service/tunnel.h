/* A channel for a tool that cannot reach the daemon's sockets, as from a container with a network
 * of its own. The daemon holds both ends, and the tool moves bytes in and out of one by ioctl,
 * which works wherever the mount does. No ioctl waits, so a slow tool holds up no thread. */
#ifndef SILTFS_TUNNEL_H
#define SILTFS_TUNNEL_H

#include <sys/ioctl.h>

#include "fs/service/bulk_listener.h"
#include "kv/base/worker.h"

/* No handle is released when a tool dies. So the daemon watches its process, or if it cannot see
 * that, gives it up after this long a silence. */
enum { TUNNEL_SILENCE_SECONDS = 30 };

enum parcel_flag {
    PARCEL_IS_LAST = 1,     /* either way: no bytes follow these */
    PARCEL_WANTS_BYTES = 2, /* either way: the sender has room, or is still reading */
    PARCEL_CLOSES = 4,
};

/* The reply replaces it. */
struct parcel {
    uint64_t tunnel;
    uint32_t flags;
    uint32_t size;
    uint32_t taken; /* in the reply: how many of the bytes that came */
    uint8_t bytes[(1 << _IOC_SIZEBITS) - 28];
};

#define TUNNEL_IOCTL _IOWR(0xf5, 0x52, struct parcel)

/* Initialize the lock, and zero the rest. */
struct tunnels {
    pthread_mutex_t lock;
    struct tunnel *first;
    uint64_t count; /* ever */
    struct worker *watcher;
    bool closed;
};

/* `process` is 0 if it is out of sight. */
int tunnel_open(struct tunnels *tunnels, struct bulk_listener *listener,
                const struct filesystem *fs, uid_t user, pid_t process, uint64_t *number);

/* -ETIMEDOUT if that user has no such tunnel. */
int tunnel_exchange(struct tunnels *tunnels, uid_t user, struct parcel *parcel);

void tunnels_close(struct tunnels *tunnels);

#endif
