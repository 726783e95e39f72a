/* Reading directories. With attributes, one scan also answers the stat calls that tend to follow.
 */
#include <errno.h>
#include <stdlib.h>

#include "fs/ops/ops.h"

struct page {
    fuse_req_t request;
    bool with_attributes;
    bool is_fleeting;
    char *bytes;
    size_t size;
    size_t capacity;
};

static bool add_entry(void *context, const struct meta_entry *entry) {
    struct page *page = context;
    char *place = page->bytes + page->size;
    size_t room = page->capacity - page->size, size;
    if (page->with_attributes) {
        struct fuse_entry_param plus = entry_of(page->request, &entry->attributes);
        plus.ino = entry->referenced ? plus.ino : 0;
        plus.entry_timeout = page->is_fleeting ? 0 : CACHE_SECONDS;
        size = fuse_add_direntry_plus(page->request, place, room, entry->name, &plus,
                                      (off_t)entry->next);
    } else {
        size = fuse_add_direntry(page->request, place, room, entry->name, &entry->attributes,
                                 (off_t)entry->next);
    }
    page->size += size <= room ? size : 0;
    return size <= room;
}

/* Entries that precede an error are sent. The next request meets the error again. */
static void list(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                 bool with_attributes) {
    struct mount *mount = mount_of(request);
    struct spot spot;
    int error = enter(request, ino, &spot);
    struct page page = {request, with_attributes, spot.is_fleeting, malloc(size), 0, size};
    bool with_references = with_attributes && notifier_has_room(&mount->notifier);
    if (!error)
        error = page.bytes ? spot_list(&spot, (uint64_t)offset, with_references, add_entry, &page)
                           : -ENOMEM;
    spot_leave(&spot);
    if (error && page.size == 0)
        reply_status(request, error);
    else
        fuse_reply_buf(request, page.bytes, page.size);
    free(page.bytes);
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
