/* libfuse calls a handler on the thread that brings the request, and answers INIT on it too. So
 * what is known of a request can be the thread's own. */
#include "fs/kernel/wire.h"

#include <linux/fuse.h>
#include <stddef.h>
#include <sys/uio.h>
#include <unistd.h>

/* Older headers lack it. Its request and reply have the form of CREATE's. */
enum { OPCODE_TMPFILE = 51 };

struct extras {
    uint32_t offered;
    uint32_t accepted;
    bool is_nameless;
    bool clears_set_id;
};

static _Thread_local struct extras current;

static ssize_t read_request(int fd, void *bytes, size_t capacity, void *context) {
    (void)context;
    return read(fd, bytes, capacity);
}

/* A refusal is a header alone. */
static ssize_t write_reply(int fd, struct iovec *parts, int count, void *context) {
    (void)context;
    if (current.accepted && count == 2 &&
        parts[1].iov_len >= offsetof(struct fuse_init_out, max_background))
        ((struct fuse_init_out *)parts[1].iov_base)->flags |= current.accepted;
    return writev(fd, parts, count);
}

int wire_attach(struct fuse_session *session) {
    const struct fuse_custom_io io = {.read = read_request, .writev = write_reply};
    return fuse_session_custom_io(session, &io, fuse_session_fd(session));
}

static struct extras extras_of(const struct fuse_in_header *header) {
    const void *body = header + 1;
    switch (header->opcode) {
    case FUSE_INIT:
        return (struct extras){.offered = ((const struct fuse_init_in *)body)->flags};
    case FUSE_WRITE:
        return (struct extras){.clears_set_id = ((const struct fuse_write_in *)body)->write_flags &
                                                FUSE_WRITE_KILL_SUIDGID};
    case FUSE_SETATTR:
        return (struct extras){.clears_set_id = ((const struct fuse_setattr_in *)body)->valid &
                                                FATTR_KILL_SUIDGID};
    default:
        return (struct extras){.is_nameless = header->opcode == OPCODE_TMPFILE};
    }
}

void wire_process(struct fuse_session *session, const struct fuse_buf *request) {
    struct fuse_in_header *header = request->mem;
    current = extras_of(header);
    if (current.is_nameless)
        header->opcode = FUSE_CREATE;
    fuse_session_process_buf(session, request);
    current = (struct extras){0};
}

bool wire_accept(uint32_t flag) {
    current.accepted |= current.offered & flag;
    return current.offered & flag;
}

bool wire_is_nameless(void) {
    return current.is_nameless;
}

bool wire_clears_set_id(void) {
    return current.clears_set_id;
}
