/* A small process that lets a killed daemon die.
 *
 * A notice can wait in the kernel, beyond the reach of any signal, for a lock whose holder waits
 * for an answer from us. The thread that sent it keeps the device open, so the kernel would never
 * learn that no answer is coming. The guard then fails every request, until the daemon is gone. */
#ifndef SILTFS_GUARD_H
#define SILTFS_GUARD_H

#include <sys/types.h>

struct guard {
    pid_t pid;
    int notice_fd; /* the only way that notices may be sent */
};

/* The process must have no other threads. The calling thread must last as long as the guard, and
 * must send no notices itself. It takes over those signals that would dump core. */
int guard_start(struct guard *guard);

/* Joins `notice_fd` to the connection of a mounted device. */
int guard_attach(const struct guard *guard, int device_fd);

void guard_stop(const struct guard *guard);

#endif
