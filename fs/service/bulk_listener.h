/* Lets tools in for bulk work. Each gets a socket with a name that the kernel picks, which takes
 * one connection, from the same user who asked for it over the control channel. */
#ifndef SILTFS_BULK_LISTENER_H
#define SILTFS_BULK_LISTENER_H

#include <pthread.h>
#include <sys/un.h>

#include "fs/core/filesystem.h"

/* Initialize the lock, and zero the rest. */
struct bulk_listener {
    pthread_mutex_t lock;
    struct client *clients;
    bool closed;
};

/* Sets the socket's name in the abstract namespace, without its leading NUL. */
int bulk_listener_admit(struct bulk_listener *listener, const struct filesystem *fs, uid_t user,
                        char name[sizeof(struct sockaddr_un)]);

/* Returns the other end of a connection that it serves. */
int bulk_listener_connect(struct bulk_listener *listener, const struct filesystem *fs);

/* Cuts off the work under way, and waits for it. */
void bulk_listener_close(struct bulk_listener *listener);

#endif
