/* The handlers of the kernel's requests. Each turns one request into a call on meta/, and replies.
 * The kernel has checked permissions, and may cache every answer for as long as it likes: it is
 * told of whatever changes the file system besides its own requests. */
#ifndef SILTFS_OPS_H
#define SILTFS_OPS_H

#include <errno.h>
#include <fuse_lowlevel.h>
#include <stdatomic.h>

#include "fs/ahead/read_ahead.h"
#include "fs/core/filesystem.h"
#include "fs/core/shown_owner.h"
#include "fs/kernel/follower.h"
#include "fs/kernel/loop.h"
#include "fs/kernel/notifier.h"
#include "fs/kernel/reply.h"
#include "fs/kernel/syncer.h"
#include "fs/ops/dirty_pages.h"
#include "fs/ops/preload.h"
#include "fs/service/tunnel.h"
#include "meta/core/volume.h"

enum { CACHE_SECONDS = 1000000, LINK_CACHE_SECONDS = 1, READ_COUNTERS = 1024, CREATORS = 16 };

/* The file that a process created last. */
struct newest_file {
    _Atomic uint64_t ino;
    atomic_bool appended_to;
};

/* Only the handle that creates a file is ours to choose. All others are 0. */
enum {
    HANDLE_SYNCS = 1,       /* it was opened with O_SYNC or O_DSYNC */
    HANDLE_IS_DIRECT = 2,   /* it writes past the page cache */
    HANDLE_READS_SHIFT = 2, /* the rest is then the file's read counter at the time */
};

/* The session's user data. */
struct mount {
    struct filesystem fs;
    struct fuse_session *session;
    struct kernel_mount kernel_mount;
    struct loop *loop;
    struct notifier notifier;
    struct read_gate gate;
    struct follower follower;
    struct dirty_pages dirty_pages;
    struct read_ahead *read_ahead;
    struct bulk_listener listener;
    struct tunnels tunnels;
    struct syncer syncer;
    struct metrics metrics;
    uid_t owner;
    struct shown_owner shown_owner;
    bool refuses_strangers; /* allow_root */
    bool is_read_only;
    bool syncs_files;       /* the kernel sees to -o sync only for write */
    atomic_bool is_closing; /* no more pages may be cached, since stores to them would be lost */

    /* What the kernel turns out to support. */
    bool leaves_set_id_to_us;
    bool opens_directories_alone;
    bool drops_pages_for_direct_writes;
    atomic_bool takes_preloads;

    _Atomic uint64_t reads[READ_COUNTERS]; /* requests, by inode number */
    struct newest_file newest[CREATORS];   /* by process id */
};

struct fuse_lowlevel_ops ops_table(void);

/* ---- For the handlers ---- */

void ops_add_tree(struct fuse_lowlevel_ops *ops);
void ops_add_listing(struct fuse_lowlevel_ops *ops);
void ops_add_attributes(struct fuse_lowlevel_ops *ops);
void ops_add_data(struct fuse_lowlevel_ops *ops);
void ops_add_copy(struct fuse_lowlevel_ops *ops);
void ops_add_control(struct fuse_lowlevel_ops *ops);

/* Answers a successful CREATE, and returns what fuse_reply_create does. */
int ops_reply_created(fuse_req_t request, const struct fuse_entry_param *entry,
                      struct fuse_file_info *file);

static inline struct mount *mount_of(fuse_req_t request) {
    return fuse_req_userdata(request);
}

static inline _Atomic uint64_t *reads_of(struct mount *mount, fuse_ino_t ino) {
    return &mount->reads[ino % READ_COUNTERS];
}

/* For requests that only read. Whatever it returns, call node_release. */
static inline int acquire_node(fuse_req_t request, fuse_ino_t node, struct node_handle *handle) {
    return node_acquire(mount_of(request)->fs.trees, node, handle);
}

static inline bool has_caught_up(fuse_req_t request, int64_t error, struct attempts *attempts) {
    return filesystem_has_caught_up(&mount_of(request)->fs, error, attempts);
}

static inline double cache_seconds(const struct mount *mount) {
    return read_gate_is_open(&mount->gate) ? CACHE_SECONDS : 0;
}

/* The rest concern the live tree, once this has let them pass. */
static inline bool refuse_change(fuse_req_t request, fuse_ino_t node, const char *name) {
    struct mount *mount = mount_of(request);
    bool is_frozen = node >= NODE_SNAPSHOTS || mount->fs.served ||
                     (node == META_ROOT && name && strcmp(name, SNAPSHOTS_NAME) == 0 &&
                      !entry_peek(mount->fs.meta, node, slice_of_text(name)));
    if (is_frozen)
        fuse_reply_err(request, EROFS);
    return is_frozen;
}

static inline struct meta *meta_of(fuse_req_t request) {
    return mount_of(request)->fs.meta;
}

/* Space that a deleted file or a removed tree still holds is as good as free, so it is waited for.
 * `refusals` starts at 0. */
static inline bool is_worth_retrying(fuse_req_t request, int error, uint64_t *refusals) {
    if (error != -ENOSPC)
        return false;
    struct mount *mount = mount_of(request);
    bool is_first = ++*refusals == 1;
    if (is_first)
        loop_await_forgets(mount->loop);
    return sweeper_finish(mount->fs.sweeper) || is_first;
}

/* Finishes a change to a file, and returns the first error. `file` may be null. */
static inline int sync_if_asked(fuse_req_t request, int error, const struct fuse_file_info *file) {
    bool is_asked = mount_of(request)->syncs_files || (file && file->fh & HANDLE_SYNCS);
    return !error && is_asked ? meta_sync(meta_of(request)) : error;
}

/* Replies to a change to a file. One whose sync met an outage has been made, although the kernel
 * is told that it failed, so the kernel must look again. */
static inline void reply_changed(fuse_req_t request, int error, fuse_ino_t node) {
    struct mount *mount = mount_of(request);
    reply_status(request, error);
    if (error == -EREMOTEIO)
        dirty_pages_drop(mount, node, 0, 0);
}

/* A follower cannot always tell which names of a hard link have gone, so the kernel must ask. */
static inline struct fuse_entry_param entry_of(fuse_req_t request, const struct stat *attributes) {
    struct mount *mount = mount_of(request);
    double seconds = cache_seconds(mount);
    struct fuse_entry_param entry = {.ino = attributes->st_ino,
                                     .attr = *attributes,
                                     .attr_timeout = seconds,
                                     .entry_timeout = seconds};
    /* The answer may wait for a notice, which passes over an inode that the kernel lacks. */
    if (!read_gate_is_settled(&mount->gate))
        entry.attr_timeout = 0;
    if (mount->fs.follower && seconds > 0 && meta_may_have_other_names(mount->fs.meta, entry.ino))
        entry.entry_timeout = LINK_CACHE_SECONDS;
    dirty_pages_count_blocks(mount, &entry.attr);
    shown_owner_apply(mount->shown_owner, &entry.attr);
    return entry;
}

#endif
