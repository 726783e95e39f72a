/* How closing went, for a tool that has unmounted. By then the daemon can be asked nothing, and
 * only its parent gets its exit status. So it leaves a note in memory that the tool holds open. */
#ifndef SILTFS_FAREWELL_H
#define SILTFS_FAREWELL_H

#include <jansson.h>
#include <stdbool.h>
#include <sys/types.h>

/* ---- For the daemon ---- */

/* Returns a descriptor, or -1, which the other functions accept. */
int farewell_create(void);

/* What farewell_open needs. Null if there is no note. */
json_t *farewell_describe(int fd);

/* Closes the descriptor. */
void farewell_leave(int fd, bool has_closed_well);

/* ---- For the tool ---- */

/* Returns a descriptor, or -1 if the daemon is out of sight, as in another pid namespace. */
int farewell_open(pid_t daemon, const json_t *description);

/* False if closing failed, or the daemon died first. */
bool farewell_is_good(int fd);

#endif
