/* Reading a whole file, and handing it to the kernel unless something has come between. */
#include "fs/ops/preload.h"

#include <errno.h>
#include <linux/xattr.h>

#include "fs/ops/ops.h"

_Static_assert((int)READ_AHEAD_THREADS_MAX <= (int)PRELOADS_MAX, "each thread needs a preload");
_Static_assert((int)SMALL_FILE_MAX_BYTES < (int)PRELOAD_MAX_BYTES, "a read must come up short");

/* Between two states of a follower or a receive, only a READ knows which one to give. */
static bool may_cache_pages(const struct mount *mount) {
    return !mount->is_closing && read_gate_is_open(&mount->gate) &&
           read_gate_is_settled(&mount->gate);
}

static int load_and_store(struct mount *mount, struct preload *preload, struct meta *meta,
                          uint64_t ino) {
    ++*reads_of(mount, preload->node);
    dirty_pages_allow(mount, preload->node);
    int64_t size = meta_read(meta, ino, 0, preload->pages, PRELOAD_MAX_BYTES);
    if (size > 0 && size < PRELOAD_MAX_BYTES && may_cache_pages(mount))
        notifier_store(&mount->notifier, preload, (uint32_t)size);
    return size < 0 ? (int)size : 0;
}

static int preload_file(void *context, size_t thread, const struct node_handle *tree,
                        uint64_t ino) {
    struct mount *mount = context;
    struct preload *preload = &mount->notifier.preloads.all[thread];
    if (!mount->takes_preloads || !preload_begin(preload, node_beside(tree, ino)))
        return 0;
    bool is_claimed = node_table_claim(tree->meta->nodes, ino);
    int error = is_claimed ? load_and_store(mount, preload, tree->meta, ino) : 0;
    preload_end(&mount->notifier.preloads, preload);
    if (is_claimed)
        meta_forget(tree->meta, ino, 1);
    return error;
}

int preload_start(struct mount *mount, uint64_t cache_bytes) {
    return read_ahead_start(mount->fs.trees, cache_bytes, (struct preloader){preload_file, mount},
                            &mount->read_ahead);
}

void preload_stop(struct mount *mount) {
    read_ahead_stop(mount->read_ahead);
    preloads_free(&mount->notifier.preloads);
}

static enum node_use touch(struct mount *mount, uint64_t node, enum node_use use) {
    struct node_handle handle;
    enum node_use before = NODE_UNKNOWN;
    if (node_acquire(mount->fs.trees, node, &handle) == 0)
        before = node_table_raise_use(handle.meta->nodes, handle.ino, use);
    node_release(&handle);
    return before;
}

void preload_give_way(struct mount *mount, uint64_t node) {
    touch(mount, node, NODE_READ);
    preloads_revoke(&mount->notifier.preloads, node);
}

void preload_note_xattr(struct mount *mount, uint64_t node, const char *name) {
    if (mount->is_read_only || strcmp(name, XATTR_NAME_CAPS) != 0)
        return;
    touch(mount, node, NODE_CHANGED);
    if (preloads_revoke(&mount->notifier.preloads, node)) {
        loop_step_aside(mount->loop);
        preloads_await(&mount->notifier.preloads, node);
        loop_step_back(mount->loop);
    }
}

/* To wait could deadlock, since the kernel holds up writeback during a truncation. */
int preload_admit_change(struct mount *mount, uint64_t node) {
    touch(mount, node, NODE_CHANGED);
    return preloads_revoke(&mount->notifier.preloads, node) ? -EINTR : 0;
}

/* Even a preload that has ended may have come between the pages' filling and their sending. */
int preload_admit_cached_write(struct mount *mount, uint64_t node) {
    enum node_use before = touch(mount, node, NODE_CHANGED);
    preloads_revoke(&mount->notifier.preloads, node);
    return before == NODE_PRELOADED ? -EINTR : 0;
}
