/* Lets tools in for bulk work. Each gets a socket with a name that the kernel picks, which takes
 * one connection, from the same user who asked for it over the control channel. */
#ifndef SILTFS_PORTER_H
#define SILTFS_PORTER_H

#include <pthread.h>
#include <sys/un.h>

#include "fs/filesystem.h"

/* Initialize the lock, and zero the rest. */
struct porter {
    pthread_mutex_t lock;
    struct visit *visits;
    bool closed;
};

/* Sets the socket's name in the abstract namespace, without its leading NUL. */
int porter_admit(struct porter *porter, const struct filesystem *fs, uid_t user,
                 char name[sizeof(struct sockaddr_un)]);

/* Cuts off the work under way, and waits for it. */
void porter_close(struct porter *porter);

#endif
