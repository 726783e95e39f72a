/* Stores through mmap, which lie in the kernel's page cache until it chooses to write them back.
 *
 * We hear of no open and no mapping. But a store needs a cached page, and a page is cached by a
 * READ or a WRITE, so those mark their file. To get at the stores of a marked file, the kernel is
 * told to drop its pages, and writes the dirty ones back first. syncfs would keep the clean ones,
 * but it neither waits nor, on recent kernels, even reaches every page. */
#include <unistd.h>

#include "fs/ops/ops.h"

enum { SECTOR_BYTES = 512 };

bool stores_note_pages(struct mount *mount, fuse_ino_t node) {
    return node < NODE_SNAPSHOTS && node_table_mark(mount->fs.meta->nodes, node);
}

/* Collecting takes the marks off before it is done with their files. */
static bool may_have_stores(struct mount *mount, fuse_ino_t node) {
    return node < NODE_SNAPSHOTS &&
           (node_table_is_marked(mount->fs.meta->nodes, node) || mount->stores.is_collecting);
}

/* tar takes a file with no blocks for one hole, and does not look. */
void stores_count_blocks(struct mount *mount, struct stat *attributes) {
    if (attributes->st_blocks == 0 && attributes->st_size > 0 && S_ISREG(attributes->st_mode) &&
        may_have_stores(mount, attributes->st_ino))
        attributes->st_blocks =
            (blkcnt_t)divide_up(min_u64((uint64_t)attributes->st_size, CHUNK_BYTES), SECTOR_BYTES);
}

void stores_drop_pages(struct mount *mount, fuse_ino_t node, off_t offset, off_t size) {
    loop_step_aside(mount->loop);
    notifier_invalidate(&mount->notifier, node, offset, size);
    loop_step_back(mount->loop);
}

/* Before Linux 6.16 a page counts as clean once its writeback is queued, and nothing waits. */
static void await_writeback(struct mount *mount) {
    loop_step_aside(mount->loop);
    loop_await_writeback(mount->loop);
    loop_step_back(mount->loop);
}

static int collect_marked(struct mount *mount, uint64_t top) {
    struct buffer marked = {0};
    int error = node_table_take_marked(mount->fs.meta->nodes, top, &marked);
    for (struct cursor cursor = cursor_over(buffer_slice(&marked)); cursor.left;)
        notifier_invalidate(&mount->notifier, cursor_u64(&cursor), 0, 0);
    if (marked.size)
        await_writeback(mount);
    buffer_free(&marked);
    return error;
}

int stores_collect(void *context, uint64_t top) {
    struct mount *mount = context;
    struct stores *stores = &mount->stores;
    if (mount->is_read_only)
        return 0;
    loop_step_aside(mount->loop);
    pthread_mutex_lock(&stores->lock);
    stores->is_collecting = true;
    uint64_t failures = stores->failures;
    int error = collect_marked(mount, top);
    error = error || stores->failures == failures ? error : stores->error;
    stores->is_collecting = false;
    pthread_mutex_unlock(&stores->lock);
    loop_step_back(mount->loop);
    return error;
}

/* Only pages that lie in a hole are dropped, so cached data stays. A size of 0 is all the rest. */
static int64_t seek_after_collecting(struct mount *mount, fuse_ino_t ino, int64_t offset,
                                     int64_t size, int whence) {
    stores_drop_pages(mount, ino, offset, size);
    await_writeback(mount);
    return meta_seek(mount->fs.meta, ino, (uint64_t)offset, whence);
}

/* The end of the file is certain, whatever is mapped. */
static int64_t confirm_hole(struct mount *mount, fuse_ino_t ino, int64_t hole) {
    struct stat attributes;
    int error = meta_getattr(mount->fs.meta, ino, &attributes);
    for (int64_t tried = -1; !error && hole > tried && hole < attributes.st_size;) {
        tried = hole;
        int64_t size = (int64_t)min_u64(CHUNK_BYTES, (uint64_t)(attributes.st_size - hole));
        hole = seek_after_collecting(mount, ino, hole, size, SEEK_HOLE);
    }
    return error ? error : hole;
}

int64_t stores_seek(struct mount *mount, const struct spot *spot, off_t offset, int whence) {
    bool is_certain = mount->is_read_only || !may_have_stores(mount, spot->node);
    int64_t found = meta_seek(spot->meta, spot->ino, (uint64_t)offset, whence);
    if (is_certain || offset < 0)
        return found;
    if (whence == SEEK_HOLE)
        return found < 0 ? found : confirm_hole(mount, spot->ino, found);
    if (found <= offset && found != -ENXIO)
        return found;
    return seek_after_collecting(mount, spot->ino, offset, found < 0 ? 0 : found - offset, whence);
}
