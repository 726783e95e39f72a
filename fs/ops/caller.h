/* What a request does not say about the thread that made it, from /proc. That is slow, so ask only
 * when the answer matters. A caller in a process namespace that we cannot see into is judged by
 * its user and group alone. */
#ifndef SILTFS_CALLER_H
#define SILTFS_CALLER_H

#include <fuse_lowlevel.h>
#include <linux/capability.h>
#include <stdbool.h>

/* One that it holds only in a user namespace of its own does not count. */
bool caller_is_capable(fuse_req_t request, uint32_t capability);

/* Whether the thread lacks one itself, whoever's rights the kernel has lent it for the request. */
bool caller_is_known_to_lack(fuse_req_t request, uint32_t capability);

/* Whether it is in the group, or has CAP_FSETID. */
bool caller_may_keep_setgid(fuse_req_t request, gid_t group);

/* Returns 1 if it is in chown or a relative, 0 if in another system call, or an error. */
int caller_is_in_chown(fuse_req_t request);

/* Whether that has an answer for every user's programs, as a rule. */
bool callers_can_be_traced(void);

#endif
