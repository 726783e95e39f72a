/* The tool's end of a tunnel, which makes that look like a socket. */
#ifndef SILTFS_RELAY_H
#define SILTFS_RELAY_H

#include <stdint.h>

/* Moves bytes both ways between a socket and the daemon, until either has finished. Then it closes
 * the tunnel, and shuts the socket down. */
int relay_run(int socket_fd, int directory_fd, uint64_t tunnel);

#endif
