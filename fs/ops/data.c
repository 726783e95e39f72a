/* File contents.
 *
 * A file created write-only is written past the page cache, which saves a round trip for each
 * write. The kernel then leaves three duties to us: clearing privileges, O_SYNC, and dropping pages
 * that a reader cached while the write was on its way. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "fs/ops/ops.h"
#include "fs/ops/privileges.h"

static struct newest_file *newest_of(fuse_req_t request) {
    return &mount_of(request)->newest[(uint32_t)fuse_req_ctx(request)->pid % CREATORS];
}

/* With no OPEN there is no RELEASE. A process that creates a file is probably done with its last.
 */
int ops_reply_created(fuse_req_t request, const struct fuse_entry_param *entry,
                      struct fuse_file_info *file) {
    struct mount *mount = mount_of(request);
    file->direct_io = mount->drops_pages_for_direct_writes &&
                      (file->flags & O_ACCMODE) == O_WRONLY &&
                      !(entry->attr.st_mode & (S_ISUID | S_ISGID));
    file->fh = file->flags & O_DSYNC ? HANDLE_SYNCS : 0;
    if (file->direct_io)
        file->fh |= HANDLE_IS_DIRECT | *reads_of(mount, entry->ino) << HANDLE_READS_SHIFT;

    uint64_t finished = atomic_exchange(&newest_of(request)->ino, entry->ino);
    bool in_pieces = atomic_exchange(&newest_of(request)->appended_to, false);
    int error = fuse_reply_create(request, entry, file);
    if (in_pieces)
        meta_settle(mount->fs.meta, finished);
    return error;
}

static int64_t read_node(fuse_req_t request, fuse_ino_t ino, uint64_t offset, char *data,
                         size_t size) {
    struct node_handle handle;
    struct attempts attempts = {0};
    int64_t got = acquire_node(request, ino, &handle);
    if (got >= 0 && mount_of(request)->is_closing)
        got = -ENOTCONN;
    if (got >= 0) {
        do
            got = meta_read(handle.meta, handle.ino, offset, data, size);
        while (has_caught_up(request, got, &attempts));
    }
    node_release(&handle);
    return got;
}

static int64_t read_through_gate(fuse_req_t request, struct gated_read read, char *data) {
    struct mount *mount = mount_of(request);
    for (;;) {
        read_gate_enter(&mount->gate, mount->loop, &read);
        int64_t got = read_node(request, read.ino, read.start, data, read.end - read.start);
        if (got < 0)
            return got;
        read.is_past_end = got == 0 && read.start > 0 && !read.is_direct &&
                           read_node(request, read.ino, read.start - 1, data, 1) != 1;
        int error = read_gate_leave(&mount->gate, mount->loop, &read, (uint64_t)got);
        if (error != -EAGAIN)
            return error ? error : got;
    }
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file) {
    struct mount *mount = mount_of(request);
    ++*reads_of(mount, ino);
    preload_give_way(mount, ino);
    bool is_first = dirty_pages_allow(mount, ino);
    char *data = malloc(size + 1);
    struct gated_read read = {ino, (uint64_t)offset, (uint64_t)offset + size,
                              .is_direct = file->flags & O_DIRECT};
    int64_t got = data ? read_through_gate(request, read, data) : -ENOMEM;
    if (got < 0)
        reply_status(request, got);
    else
        fuse_reply_buf(request, data, (size_t)got);

    /* Not before the reply: a notice waits for an inode's eviction, and that for its readahead. */
    if (is_first && got > 0 && data[0] == 0)
        dirty_pages_recount_blocks(mount, ino);
    free(data);
    if (got > 0 && !read.is_direct)
        read_ahead_note(mount->read_ahead, ino, read.start, (uint64_t)got, (size_t)got < size);
}

/* Few files have a set-id bit, so the caller's rights are looked up only then. */
static int write_as_caller(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                           off_t offset) {
    struct meta *meta = meta_of(request);
    const uint32_t drops = META_DROP_CAPABILITIES;
    int result = meta_write(meta, ino, (uint64_t)offset, data, size, drops | META_STOP_AT_SET_ID);
    if (result != -EPERM)
        return result;
    result = privileges_drop(request, ino);
    return result ? result : meta_write(meta, ino, (uint64_t)offset, data, size, drops);
}

static int write_directly(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                          off_t offset, const struct fuse_file_info *file) {
    struct mount *mount = mount_of(request);
    int dropped = write_as_caller(request, ino, data, size, offset);
    if (dropped < 0)
        return dropped;
    if (file->fh >> HANDLE_READS_SHIFT != *reads_of(mount, ino))
        dirty_pages_drop(mount, ino, offset, (off_t)size);
    else if (dropped)
        notifier_invalidate(&mount->notifier, ino, NOTIFY_ATTRIBUTES_ONLY, 0);
    return file->flags & O_DSYNC ? meta_sync(mount->fs.meta) : 0;
}

/* A page that is written whole stays cached without ever having been read. */
static int write_through_cache(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                               off_t offset) {
    struct mount *mount = mount_of(request);
    int result = preload_admit_cached_write(mount, ino);
    dirty_pages_allow(mount, ino);
    if (!result)
        result = mount->is_closing ? -ENOTCONN : write_as_caller(request, ino, data, size, offset);
    return result < 0 ? result : 0;
}

static int write_once(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                      off_t offset, const struct fuse_file_info *file) {
    if (file->writepage)
        return meta_write(meta_of(request), ino, (uint64_t)offset, data, size, 0);
    return file->fh & HANDLE_IS_DIRECT ? write_directly(request, ino, data, size, offset, file)
                                       : write_through_cache(request, ino, data, size, offset);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file) {
    /* With no OPEN, nothing stops a store through mmap. The page must not stay as it is. */
    struct mount *mount = mount_of(request);
    if (refuse_change(request, ino, NULL)) {
        if (file->writepage)
            dirty_pages_drop(mount, ino, offset, (off_t)size);
        return;
    }
    if (offset > 0 && newest_of(request)->ino == ino)
        newest_of(request)->appended_to = true;
    int error;
    uint64_t refusals = 0;
    do
        error = write_once(request, ino, data, size, offset, file);
    while (is_worth_retrying(request, error, &refusals));
    if (error && file->writepage)
        dirty_pages_note_failure(mount, ino, error);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_write(request, size);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file) {
    if (refuse_change(request, ino, NULL))
        return;
    int error = preload_admit_change(mount_of(request), ino);
    if (!error)
        error = privileges_drop(request, ino);
    if (!error) {
        uint64_t refusals = 0;
        do
            error = meta_fallocate(meta_of(request), ino, (uint32_t)mode, (uint64_t)offset,
                                   (uint64_t)size);
        while (is_worth_retrying(request, error, &refusals));
    }
    reply_changed(request, sync_if_asked(request, error, file), ino);
}

static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *file) {
    (void)file;
    struct node_handle handle;
    struct attempts attempts = {0};
    int64_t found = acquire_node(request, ino, &handle);
    if (found == 0) {
        do
            found = dirty_pages_seek(mount_of(request), &handle, offset, whence);
        while (has_caught_up(request, found, &attempts));
    }
    node_release(&handle);
    if (found < 0)
        reply_status(request, found);
    else
        fuse_reply_lseek(request, found);
}

void ops_add_data(struct fuse_lowlevel_ops *ops) {
    ops->read = on_read;
    ops->write = on_write;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
}
