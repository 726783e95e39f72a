/* What lies between the running process and the bucket. Requests fail, hang, lose their answers and
 * arrive late, and the process may be paused or killed on either side of any of them. */
#ifndef SILTFS_SIM_NETWORK_H
#define SILTFS_SIM_NETWORK_H

#include "kv/objects/objects.h"

/* `meanwhile` is what happens while a process is paused. */
void network_start(void (*meanwhile)(void));

struct object_store *network_store(void);

/* Lets one of the requests that are under way arrive. False if there is none. */
bool network_deliver_late(void);

#endif
