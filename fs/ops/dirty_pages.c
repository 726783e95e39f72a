/* We hear of no open and no mapping. But a store needs a cached page, and a page is cached by a
 * READ or a WRITE, so those mark their file. To get at the stores of a marked file, the kernel is
 * told to drop its pages, and writes the dirty ones back first. syncfs would keep the clean ones,
 * but it needs a path to the mount, and does not wait. */
#include "fs/ops/dirty_pages.h"

#include <string.h>
#include <unistd.h>

#include "fs/ops/ops.h"
#include "kv/base/report.h"

enum { SECTOR_BYTES = 512 };

bool dirty_pages_allow(struct mount *mount, uint64_t node) {
    return !mount->is_read_only && node < NODE_SNAPSHOTS &&
           node_table_mark(mount->fs.meta->nodes, node);
}

/* The pages may stay cached, even if they were being dropped. munmap tells the program nothing. */
void dirty_pages_note_failure(struct mount *mount, uint64_t node, int error) {
    dirty_pages_allow(mount, node);
    if (atomic_exchange(&mount->dirty_pages.error, error) != error)
        report_line(&mount->dirty_pages.reporter, "some stores through mmap were lost: %s",
                    strerror(-error));
    mount->dirty_pages.failures++;
}

/* Collecting takes the marks off before it is done with their files. */
static bool may_be_dirty(struct mount *mount, uint64_t node) {
    return node < NODE_SNAPSHOTS &&
           (node_table_is_marked(mount->fs.meta->nodes, node) || mount->dirty_pages.is_collecting);
}

/* tar takes a file with no blocks for one hole, and does not look. */
static bool looks_hollow(const struct stat *attributes) {
    return attributes->st_blocks == 0 && attributes->st_size > 0 && S_ISREG(attributes->st_mode);
}

void dirty_pages_count_blocks(struct mount *mount, struct stat *attributes) {
    if (looks_hollow(attributes) && may_be_dirty(mount, attributes->st_ino))
        attributes->st_blocks =
            (blkcnt_t)divide_up(min_u64((uint64_t)attributes->st_size, CHUNK_BYTES), SECTOR_BYTES);
}

void dirty_pages_recount_blocks(struct mount *mount, uint64_t node) {
    struct stat attributes;
    if (meta_getattr(mount->fs.meta, node, &attributes) != 0 || looks_hollow(&attributes))
        notifier_invalidate(&mount->notifier, node, NOTIFY_ATTRIBUTES_ONLY, 0);
}

void dirty_pages_drop(struct mount *mount, uint64_t node, off_t offset, off_t size) {
    loop_step_aside(mount->loop);
    notifier_invalidate(&mount->notifier, node, offset, size);
    loop_step_back(mount->loop);
}

static int collect_marked(struct mount *mount, uint64_t top) {
    struct buffer marked = {0};
    int error = node_table_take_marked(mount->fs.meta->nodes, top, &marked);
    for (struct cursor cursor = cursor_over(buffer_slice(&marked)); cursor.left;)
        notifier_invalidate(&mount->notifier, cursor_u64(&cursor), 0, 0);
    if (marked.size)
        loop_await_writeback(mount->loop);
    buffer_free(&marked);
    return error;
}

int dirty_pages_collect(void *context, uint64_t top) {
    struct mount *mount = context;
    struct dirty_pages *pages = &mount->dirty_pages;
    if (mount->is_read_only)
        return 0;
    loop_step_aside(mount->loop);
    pthread_mutex_lock(&pages->lock);
    pages->is_collecting = true;
    uint64_t failures = pages->failures;
    int error = collect_marked(mount, top);
    error = error || pages->failures == failures ? error : pages->error;
    pages->is_collecting = false;
    pthread_mutex_unlock(&pages->lock);
    loop_step_back(mount->loop);
    return error;
}

/* Only pages that lie in a hole are dropped, so cached data stays. */
static int64_t seek_after_collecting(struct mount *mount, uint64_t ino, int64_t start, int64_t end,
                                     int whence) {
    dirty_pages_drop(mount, ino, start, end - start);
    loop_await_writeback(mount->loop);
    return meta_seek(mount->fs.meta, ino, (uint64_t)start, whence);
}

/* The end of the file is certain, whatever is mapped. */
static int64_t confirm_hole(struct mount *mount, uint64_t ino, int64_t hole, int64_t size) {
    for (int64_t tried = -1; hole > tried && hole < size;) {
        tried = hole;
        int64_t end = hole + (int64_t)min_u64(CHUNK_BYTES, (uint64_t)(size - hole));
        hole = seek_after_collecting(mount, ino, hole, end, SEEK_HOLE);
    }
    return hole;
}

int64_t dirty_pages_seek(struct mount *mount, const struct node_handle *handle, off_t offset,
                         int whence) {
    bool is_certain = !may_be_dirty(mount, handle->node);
    int64_t found = meta_seek(handle->meta, handle->ino, (uint64_t)offset, whence);
    if (is_certain || offset < 0 || (found < 0 && found != -ENXIO))
        return found;
    struct stat attributes;
    int error = meta_getattr(handle->meta, handle->ino, &attributes);
    if (error)
        return error;
    if (whence == SEEK_HOLE)
        return confirm_hole(mount, handle->ino, found, attributes.st_size);
    int64_t hole_end = found < 0 ? attributes.st_size : found;
    return offset < hole_end ? seek_after_collecting(mount, handle->ino, offset, hole_end, whence)
                             : found;
}
