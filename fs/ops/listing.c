/* Reading directories. With attributes, one scan also answers the stat calls that tend to follow.
 */
#include <errno.h>
#include <stdlib.h>

#include "fs/ops/ops.h"
#include "kv/base/bits.h"

struct reply {
    fuse_req_t request;
    bool with_attributes;
    bool is_uncacheable;
    char *bytes;
    size_t size;
    size_t capacity;
    struct buffer unsettled; /* inodes that may have just changed */
};

static bool add_entry(void *context, const struct meta_entry *entry) {
    struct reply *reply = context;
    char *place = reply->bytes + reply->size;
    size_t room = reply->capacity - reply->size, size;
    if (reply->with_attributes) {
        struct fuse_entry_param plus = entry_of(reply->request, &entry->attributes);
        plus.ino = entry->referenced ? plus.ino : 0;
        plus.entry_timeout = reply->is_uncacheable ? 0 : plus.entry_timeout;
        if (plus.ino && plus.attr_timeout == 0)
            numbers_add(&reply->unsettled, plus.ino);
        size = fuse_add_direntry_plus(reply->request, place, room, entry->name, &plus,
                                      (off_t)entry->next);
    } else {
        size = fuse_add_direntry(reply->request, place, room, entry->name, &entry->attributes,
                                 (off_t)entry->next);
    }
    reply->size += size <= room ? size : 0;
    return size <= room;
}

/* Entries that precede an error are sent. The next request meets the error again. */
static void list(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                 bool with_attributes) {
    struct mount *mount = mount_of(request);
    struct node_handle handle;
    int error = acquire_node(request, ino, &handle);
    struct reply reply = {request, with_attributes, handle.is_uncacheable, malloc(size),
                          .capacity = size};
    bool with_references = with_attributes && notifier_has_room(&mount->notifier);
    struct attempts attempts = {0};
    if (!error && !reply.bytes)
        error = -ENOMEM;
    if (!error) {
        do
            error = node_list(&handle, (uint64_t)offset, with_references, add_entry, &reply);
        while (reply.size == 0 && has_caught_up(request, error, &attempts));
    }
    node_release(&handle);
    for (size_t i = 0; i < numbers_count(&reply.unsettled); i++)
        read_gate_await_notice(&mount->gate, mount->loop, numbers_of(&reply.unsettled)[i]);
    buffer_free(&reply.unsettled);
    if (error && reply.size == 0)
        reply_status(request, error);
    else
        fuse_reply_buf(request, reply.bytes, reply.size);
    free(reply.bytes);
}

static void on_readdir(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                       struct fuse_file_info *file) {
    (void)file;
    list(request, ino, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                           struct fuse_file_info *file) {
    (void)file;
    list(request, ino, size, offset, true);
}

void ops_add_listing(struct fuse_lowlevel_ops *ops) {
    ops->readdir = on_readdir;
    ops->readdirplus = on_readdirplus;
}
