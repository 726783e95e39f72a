/* The parts of the protocol that some libfuse lacks. They are taken from the request's own bytes,
 * and put into the reply's, so every version of the library behaves alike. */
#ifndef SILTFS_WIRE_H
#define SILTFS_WIRE_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Has the replies of a mounted session pass through here. */
int wire_attach(struct fuse_session *session);

/* Hands a request to its handler. TMPFILE goes to that of CREATE. */
void wire_process(struct fuse_session *session, const struct fuse_buf *request);

/* ---- For a handler, about the request that its thread is serving ---- */

/* In INIT: accepts one of the flags of <linux/fuse.h>. Returns false if it is not on offer. */
bool wire_accept(uint32_t flag);

/* In CREATE: whether it is for O_TMPFILE. The name then means nothing. */
bool wire_is_nameless(void);

/* In WRITE and SETATTR: whether the kernel asks for the set-id bits to be cleared. */
bool wire_clears_set_id(void);

#endif
