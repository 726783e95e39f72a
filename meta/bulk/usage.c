/* Adding up a tree straight from its items, with no locks and no references. Groups are visited in
 * ascending order where they can be, which is the order that they lie in. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"

struct survey {
    struct meta *meta;
    struct tree_usage *usage;
    struct buffer pending; /* the complements of groups, so that the lowest sorts last */
    struct buffer large;
    struct number_map seen;
};

static void add_group(struct survey *survey, uint64_t ino) {
    if (!bitmap_has(&survey->seen, ino))
        numbers_add(&survey->pending, ~ino);
    bitmap_add(&survey->seen, ino);
}

static void count_inode(struct survey *survey, const struct inode *inode) {
    bool is_directory = S_ISDIR(inode->mode);
    survey->usage->directories += is_directory;
    survey->usage->files += !is_directory;
    survey->usage->apparent_bytes += is_directory ? 0 : inode->size;
    if (is_directory || inode_has_items(inode))
        add_group(survey, inode->ino);
}

static int count_item(void *context, const struct silt_item *item) {
    struct survey *survey = context;
    survey->usage->stored_bytes += item->stored_bytes;
    enum item_kind kind = key_parse(item->key).kind;
    if (kind != ITEM_ENTRY && kind != ITEM_INODE)
        return 0;
    struct inode inode;
    struct slice value;
    int error = item_value(survey->meta, item, &survey->large, &value);
    if (error || !inode_decode(value, &inode))
        return error == -ENOENT ? 0 : (error ? error : -EIO);
    if (inode.home == HOME_OWN)
        add_group(survey, inode.ino);
    else
        count_inode(survey, &inode);
    return 0;
}

/* An inode with an item of its own is counted when its group is. */
static int count_top(struct survey *survey, uint64_t ino) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    int error = inode_open(survey->meta, &lock, &inode);
    if (!error && inode.home == HOME_OWN) {
        add_group(survey, ino);
    } else if (!error) {
        count_inode(survey, &inode);
        survey->usage->stored_bytes += inode.stored.size + inode.place.name_size;
    }
    inode_close(survey->meta, &lock, &inode);
    return error;
}

int usage_measure(struct meta *meta, uint64_t ino, struct tree_usage *usage) {
    *usage = (struct tree_usage){0};
    struct survey survey = {.meta = meta, .usage = usage};
    int error = count_top(&survey, ino);
    while (!error && survey.pending.size > 0) {
        survey.pending.size -= sizeof(uint64_t);
        size_t before = numbers_count(&survey.pending);
        error = silt_scan_at(meta->db, meta->at, ~numbers_of(&survey.pending)[before], 0,
                             SILT_SCAN_SMALL_VALUES, count_item, &survey);
        numbers_sort(numbers_of(&survey.pending) + before, numbers_count(&survey.pending) - before);
    }
    if (!error && (survey.pending.failed || survey.seen.failed))
        error = -ENOMEM;
    buffer_free(&survey.pending);
    buffer_free(&survey.large);
    number_map_free(&survey.seen);
    return error;
}
