/* Agreeing terms with the kernel, and the requests that concern no one file. */
#include "fs/ops/ops.h"

#include <errno.h>
#include <linux/fuse.h>

#include "fs/kernel/wire.h"
#include "fs/ops/caller.h"

enum {
    WRITE_MAX_BYTES = 1 << 20,
    BACKGROUND_REQUESTS = 64,
    /* From Linux 6.6 on, a direct write first drops the cached pages that it covers. */
    PROTOCOL_DROPS_PAGES = 39,
    /* Before Linux 6.12, a preload may leave whatever was in memory behind the end of a file. */
    PROTOCOL_TAKES_PRELOADS = 41,
    /* More gains nothing, and each fault in a mapping reads as much. */
    READAHEAD_BYTES = 512 << 10,
};

static void on_init(void *context, struct fuse_conn_info *connection) {
    struct mount *mount = context;

    /* Truncation comes as SETATTR since there is no OPEN. The first HANDLE_KILLPRIV does not say
     * when to clear privileges. Splice would keep the loop from seeing who asked. */
    uint32_t refused = FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA |
                       FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_READDIRPLUS_AUTO |
                       FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_SPLICE_READ | FUSE_CAP_WRITEBACK_CACHE;
    /* The kernel would not drop pages that were cached during an asynchronous direct write. */
    refused |= FUSE_CAP_ASYNC_DIO;
    uint32_t wanted = FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS |
                      FUSE_CAP_READDIRPLUS | FUSE_CAP_IOCTL_DIR;
    /* A read then begins by asking for a size that has been dropped. */
    if (mount->fs.follower)
        wanted |= FUSE_CAP_AUTO_INVAL_DATA;
    connection->want = (connection->want & ~refused) | (connection->capable & wanted);
    wire_accept(FUSE_PARALLEL_DIROPS);
    mount->leaves_set_id_to_us = callers_can_be_traced() && wire_accept(FUSE_HANDLE_KILLPRIV_V2);
    connection->max_write = WRITE_MAX_BYTES;
    connection->max_background = BACKGROUND_REQUESTS;
    connection->time_gran = 1;
    if (kernel_mount_set_readahead(mount->kernel_mount, READAHEAD_BYTES) == 0)
        connection->max_readahead = READAHEAD_BYTES;

    mount->opens_directories_alone = connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
    mount->drops_pages_for_direct_writes = connection->proto_minor >= PROTOCOL_DROPS_PAGES;
    /* libfuse itself refuses a stranger's GETXATTR, though not the WRITE that it announces. */
    bool hears_announcements = mount->is_read_only || !mount->refuses_strangers;
    mount->takes_preloads =
        hears_announcements && connection->proto_minor >= PROTOCOL_TAKES_PRELOADS;
}

/* After ENOSYS the kernel never asks again. A missing handler would answer with success. */
static void decline(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file) {
    (void)ino, (void)file;
    reply_status(request, -ENOSYS);
}

static void on_opendir(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file) {
    if (mount_of(request)->opens_directories_alone)
        decline(request, ino, file);
    else
        fuse_reply_open(request, file);
}

static void on_fsync(fuse_req_t request, fuse_ino_t ino, int data_only,
                     struct fuse_file_info *file) {
    (void)ino, (void)data_only, (void)file;
    syncer_submit(&mount_of(request)->syncer, request);
}

static void on_statfs(fuse_req_t request, fuse_ino_t ino) {
    (void)ino;
    struct statvfs statfs;
    loop_await_forgets(mount_of(request)->loop);
    meta_statfs(meta_of(request), &statfs);
    fuse_reply_statfs(request, &statfs);
}

/* Locks have no handlers, so the kernel keeps them itself. */
struct fuse_lowlevel_ops ops_table(void) {
    struct fuse_lowlevel_ops ops = {.init = on_init,
                                    .open = decline,
                                    .flush = decline,
                                    .opendir = on_opendir,
                                    .fsync = on_fsync,
                                    .fsyncdir = on_fsync,
                                    .statfs = on_statfs};
    ops_add_tree(&ops);
    ops_add_listing(&ops);
    ops_add_attributes(&ops);
    ops_add_data(&ops);
    ops_add_copy(&ops);
    ops_add_control(&ops);
    return ops;
}
