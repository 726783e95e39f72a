/* Finding, making, moving and removing names. */
#include <errno.h>

#include "fs/kernel/wire.h"
#include "fs/ops/ops.h"

/* Hands the kernel the reference that meta/ took. `file` is set for a create. */
static void hand_over(fuse_req_t request, struct fuse_entry_param entry,
                      struct fuse_file_info *file) {
    struct mount *mount = mount_of(request);
    if (entry.attr_timeout == 0)
        read_gate_await_notice(&mount->gate, mount->loop, entry.ino);
    int error = file ? ops_reply_created(request, &entry, file) : fuse_reply_entry(request, &entry);
    if (error)
        tree_set_forget(mount->fs.trees, entry.ino, 1);
    notifier_has_room(&mount->notifier);
}

/* The names that a request changes, and what it makes. Whatever it has none of is null. */
struct change {
    struct {
        fuse_ino_t parent;
        const char *name;
    } names[2];
    const struct stat *entry; /* with a reference */
    struct fuse_file_info *file;
};

/* The change has been made, although the kernel has been told that it failed. */
static void correct_kernel(struct mount *mount, const struct change *change) {
    if (change->entry) {
        notifier_invalidate(&mount->notifier, change->entry->st_ino, NOTIFY_ATTRIBUTES_ONLY, 0);
        meta_forget(mount->fs.meta, change->entry->st_ino, 1);
    }
    loop_step_aside(mount->loop);
    for (size_t i = 0; i < 2 && change->names[i].name; i++) {
        notifier_entry_changed(&mount->notifier, change->names[i].parent, change->names[i].name);
        notifier_invalidate(&mount->notifier, change->names[i].parent, 0, 0);
    }
    loop_step_back(mount->loop);
}

/* Finishes a change to a directory, and replies. */
static void settle(fuse_req_t request, int error, const struct change *change) {
    struct mount *mount = mount_of(request);
    int sync_error = !error && mount->fs.syncs_directories ? meta_sync(mount->fs.meta) : 0;
    if (error || sync_error || !change->entry)
        reply_status(request, error ? error : sync_error);
    else
        hand_over(request, entry_of(request, change->entry), change->file);
    if (sync_error)
        correct_kernel(mount, change);
}

/* Absence is not cached where a snapshot may bring the name. */
static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name) {
    struct node_handle handle;
    struct stat attributes = {0};
    struct attempts attempts = {0};
    int error = acquire_node(request, parent, &handle);
    if (!error) {
        do
            error = node_lookup(&handle, name, &attributes);
        while (has_caught_up(request, error, &attempts));
    }
    struct fuse_entry_param entry = entry_of(request, &attributes);
    entry.entry_timeout = handle.is_uncacheable ? 0 : entry.entry_timeout;
    bool may_appear = parent == NODE_SNAPSHOTS || (parent == META_ROOT && handle.tree);
    if (error == -ENOENT && !may_appear)
        fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = entry.entry_timeout});
    else if (error)
        reply_status(request, error);
    else
        hand_over(request, entry, NULL);
    node_release(&handle);
}

static void on_forget(fuse_req_t request, fuse_ino_t ino, uint64_t count) {
    tree_set_forget(mount_of(request)->fs.trees, ino, count);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets) {
    for (size_t i = 0; i < count; i++)
        tree_set_forget(mount_of(request)->fs.trees, forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *name, struct meta_new what,
                 struct fuse_file_info *file) {
    if (refuse_change(request, parent, name))
        return;
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    what.umask = caller->umask;
    what.uid = caller->uid;
    what.gid = caller->gid;
    if (mount_of(request)->shown_owner.has_gid && !S_ISDIR(what.mode))
        what.mode &= ~(uint32_t)S_ISGID; /* it may inherit a group that the kernel has not seen */
    struct stat attributes;
    int error;
    uint64_t refusals = 0;
    do
        error = meta_make(meta_of(request), parent, name, &what, &attributes);
    while (is_worth_retrying(request, error, &refusals));
    settle(request, error, &(struct change){{{parent, name}}, &attributes, file});
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file) {
    make(request, parent, wire_is_nameless() ? NULL : name,
         (struct meta_new){.mode = S_IFREG | (mode & ALLPERMS)}, file);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t rdev) {
    make(request, parent, name, (struct meta_new){.mode = mode, .rdev = rdev}, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode) {
    make(request, parent, name, (struct meta_new){.mode = S_IFDIR | (mode & ALLPERMS)}, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent,
                       const char *name) {
    make(request, parent, name, (struct meta_new){.mode = S_IFLNK, .target = target}, NULL);
}

static void on_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t parent, const char *name) {
    if (refuse_change(request, parent, name))
        return;
    struct stat attributes;
    int error;
    uint64_t refusals = 0;
    do
        error = ino >= NODE_SNAPSHOTS ? -EXDEV
                                      : meta_link(meta_of(request), ino, parent, name, &attributes);
    while (is_worth_retrying(request, error, &refusals));
    settle(request, error, &(struct change){{{parent, name}}, &attributes, NULL});
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name) {
    if (!refuse_change(request, parent, name))
        settle(request, meta_unlink(meta_of(request), parent, name),
               &(struct change){.names = {{parent, name}}});
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name) {
    if (!refuse_change(request, parent, name))
        settle(request, meta_rmdir(meta_of(request), parent, name),
               &(struct change){.names = {{parent, name}}});
}

static void on_rename(fuse_req_t request, fuse_ino_t from_parent, const char *from_name,
                      fuse_ino_t to_parent, const char *to_name, uint32_t flags) {
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct meta_rename rename = {from_parent, from_name,   to_parent,  to_name,
                                 flags,       caller->uid, caller->gid};
    if (!refuse_change(request, from_parent, from_name) &&
        !refuse_change(request, to_parent, to_name))
        settle(request, meta_rename(meta_of(request), &rename),
               &(struct change){.names = {{from_parent, from_name}, {to_parent, to_name}}});
}

void ops_add_tree(struct fuse_lowlevel_ops *ops) {
    ops->lookup = on_lookup;
    ops->forget = on_forget;
    ops->forget_multi = on_forget_multi;
    ops->create = on_create;
    ops->mknod = on_mknod;
    ops->mkdir = on_mkdir;
    ops->symlink = on_symlink;
    ops->link = on_link;
    ops->unlink = on_unlink;
    ops->rmdir = on_rmdir;
    ops->rename = on_rename;
}
