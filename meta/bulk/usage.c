/* Adding up a tree straight from its items, with no locks and no references. Groups are visited in
 * ascending order where they can be, which is the order that they lie in. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"
#include "meta/word_map.h"

struct survey {
    struct meta *meta;
    struct tree_usage *usage;
    struct buffer pending; /* groups */
    struct word_map seen;
};

static void add_group(struct survey *survey, uint64_t ino) {
    if (!bitmap_has(&survey->seen, ino))
        numbers_add(&survey->pending, ino);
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
    if (item->error || !inode_decode((struct slice){item->value, item->value_size}, &inode))
        return -EIO;
    if (inode.home == HOME_OWN)
        add_group(survey, inode.ino);
    else
        count_inode(survey, &inode);
    return 0;
}

static int descending(const void *a, const void *b) {
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x < y) - (x > y);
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
        error = silt_scan(meta->db, numbers_of(&survey.pending)[before], 0, SILT_SCAN_SMALL_VALUES,
                          count_item, &survey);
        qsort(numbers_of(&survey.pending) + before, numbers_count(&survey.pending) - before,
              sizeof(uint64_t), descending);
    }
    if (!error && (survey.pending.failed || survey.seen.failed))
        error = -ENOMEM;
    buffer_free(&survey.pending);
    word_map_free(&survey.seen);
    return error;
}
