/* Warming a tree: the store does the fetching, and is told here which groups an entry leads to. */
#include <errno.h>

#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"

struct guide {
    struct meta *meta;
    const struct silt_warming *caller;
    struct number_map seen;
    struct buffer large;
};

static int follow_entry(void *context, const struct silt_item *item, bool *has_group,
                        uint64_t *group) {
    struct guide *guide = context;
    if (key_parse(item->key).kind != ITEM_ENTRY)
        return 0;
    struct inode inode;
    struct slice value;
    int error = item_value(guide->meta, item, &guide->large, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    if (!inode_decode(value, &inode))
        return item_damaged(guide->meta, item->key.group, "entry");
    *group = inode.ino;
    *has_group = (inode.home == HOME_OWN || S_ISDIR(inode.mode) || inode_has_items(&inode)) &&
                 !bitmap_has(&guide->seen, inode.ino);
    if (*has_group)
        bitmap_add(&guide->seen, inode.ino);
    return guide->seen.failed ? -ENOMEM : 0;
}

static int pass_progress(void *context, const struct silt_warming *warming) {
    const struct silt_warming *caller = ((const struct guide *)context)->caller;
    return caller->progress ? caller->progress(caller->context, warming) : 0;
}

/* Loading the inode fetches its own entry, which is all that a small file has. */
int warm_tree(struct meta *meta, uint64_t ino, struct silt_warming *warming) {
    struct guide guide = {.meta = meta, .caller = warming};
    struct silt_warming own = {.visit = follow_entry, .progress = pass_progress, .context = &guide};
    int error = meta_getattr(meta, ino, &(struct stat){0});
    bitmap_add(&guide.seen, ino);
    if (!error)
        error = silt_warm(meta->db, meta->at, ino, &own);
    warming->done_bytes = own.done_bytes;
    warming->needed_bytes = own.needed_bytes;
    warming->room_bytes = own.room_bytes;
    number_map_free(&guide.seen);
    buffer_free(&guide.large);
    return error;
}
