/* File contents.
 *
 * A file created write-only is written past the page cache, which saves a round trip for each
 * write. The kernel then leaves three duties to us: clearing privileges, O_SYNC, and dropping pages
 * that a reader cached while the write was on its way. Such a file's handle is one more than its
 * read counter was at creation. All other handles are 0. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "fs/ops/ops.h"
#include "kv/base/codec.h"

enum { COPY_STEP_BYTES = 1 << 20, COPY_MAX_BYTES = 256 << 20 };

static _Atomic uint64_t *reads_of(struct mount *mount, fuse_ino_t ino) {
    return &mount->reads[ino % READ_COUNTERS];
}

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
    file->fh = file->direct_io ? *reads_of(mount, entry->ino) + 1 : 0;

    uint64_t finished = atomic_exchange(&newest_of(request)->ino, entry->ino);
    bool in_pieces = atomic_exchange(&newest_of(request)->appended_to, false);
    int error = fuse_reply_create(request, entry, file);
    if (in_pieces)
        meta_settle(mount->fs.meta, finished);
    return error;
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file) {
    (void)file;
    ++*reads_of(mount_of(request), ino);
    char *data = malloc(size + 1);
    struct spot spot;
    int64_t got = enter(request, ino, &spot);
    if (got == 0)
        got = data ? meta_read(spot.meta, spot.ino, (uint64_t)offset, data, size) : -ENOMEM;
    spot_leave(&spot);
    if (got < 0)
        reply_status(request, got);
    else
        fuse_reply_buf(request, data, (size_t)got);
    free(data);
}

/* Invalidating waits only for locked pages. A direct write holds none, and whatever requests do
 * hold them are served by other threads. */
static int write_directly(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                          off_t offset, const struct fuse_file_info *file) {
    struct mount *mount = mount_of(request);
    uint32_t flags = META_DROP_CAPABILITIES | (fuse_req_ctx(request)->uid ? META_DROP_SET_ID : 0U);
    int dropped = meta_write(mount->fs.meta, ino, (uint64_t)offset, data, size, flags);
    if (dropped < 0)
        return dropped;
    bool was_read = file->fh != *reads_of(mount, ino) + 1;
    if (was_read || dropped)
        notifier_invalidate(&mount->notifier, ino, was_read ? offset : NOTIFY_ATTRIBUTES_ONLY,
                            (off_t)size);
    return file->flags & O_DSYNC ? meta_sync(mount->fs.meta) : 0;
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file) {
    /* With no OPEN, nothing stops a store through mmap. The page must not stay as it is. */
    struct notifier *notifier = &mount_of(request)->notifier;
    if (refuse_change(request, ino, NULL)) {
        if (file->writepage)
            notifier_invalidate(notifier, ino, offset, (off_t)size);
        return;
    }
    if (offset > 0 && newest_of(request)->ino == ino)
        newest_of(request)->appended_to = true;
    int error;
    do
        error = file->fh && !file->writepage
                    ? write_directly(request, ino, data, size, offset, file)
                    : meta_write(meta_of(request), ino, (uint64_t)offset, data, size, 0);
    while (is_worth_retrying(request, error));
    if (error)
        reply_status(request, error);
    else
        fuse_reply_write(request, size);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file) {
    (void)file;
    if (!refuse_change(request, ino, NULL))
        reply_status(request, meta_fallocate(meta_of(request), ino, (uint32_t)mode,
                                             (uint64_t)offset, (uint64_t)size));
}

static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *file) {
    (void)file;
    struct spot spot;
    int64_t found = enter(request, ino, &spot);
    if (found == 0)
        found = meta_seek(spot.meta, spot.ino, (uint64_t)offset, whence);
    spot_leave(&spot);
    if (found < 0)
        reply_status(request, found);
    else
        fuse_reply_lseek(request, found);
}

struct file_offset {
    struct meta *meta;
    uint64_t ino;
    uint64_t offset;
};

/* Returns the number of bytes copied, or an error if there were none. */
static int64_t copy(struct file_offset from, struct file_offset to, uint64_t size) {
    char *data = malloc(COPY_STEP_BYTES);
    int64_t result = data ? 1 : -ENOMEM;
    uint64_t done = 0;
    while (result > 0 && done < size) {
        size_t step = min_u64(size - done, COPY_STEP_BYTES);
        result = meta_read(from.meta, from.ino, from.offset + done, data, step);
        int error = 0;
        if (result > 0)
            error = meta_write(to.meta, to.ino, to.offset + done, data, (size_t)result, 0);
        result = error ? error : result;
        done += result > 0 ? (uint64_t)result : 0;
    }
    free(data);
    return done == 0 && result < 0 ? result : (int64_t)done;
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t size, int flags) {
    (void)from_file, (void)to_file, (void)flags;
    if (refuse_change(request, to, NULL))
        return;
    struct spot spot;
    int64_t done = enter(request, from, &spot);
    if (done == 0)
        done = copy((struct file_offset){spot.meta, spot.ino, (uint64_t)from_offset},
                    (struct file_offset){meta_of(request), to, (uint64_t)to_offset},
                    min_u64(size, COPY_MAX_BYTES));
    spot_leave(&spot);
    if (done < 0)
        reply_status(request, done);
    else
        fuse_reply_write(request, (size_t)done);
}

void ops_add_data(struct fuse_lowlevel_ops *ops) {
    ops->read = on_read;
    ops->write = on_write;
    ops->fallocate = on_fallocate;
    ops->lseek = on_lseek;
    ops->copy_file_range = on_copy_file_range;
}
