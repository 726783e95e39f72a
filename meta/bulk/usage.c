/* Adding up a tree straight from its items, with no locks and no references. Groups are visited in
 * ascending order where they can be, which is the order that they lie in. Small files lie among the
 * entries, so the time goes into unpacking blocks, and all processors take part. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/base/team.h"
#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"

enum { ROUND_GROUPS_MAX = 64 };

/* What one group holds. */
struct tally {
    _Alignas(CACHE_LINE_BYTES) struct meta *meta;
    uint64_t group;
    int error;
    struct tree_usage usage;
    struct buffer found; /* the groups that it leads to */
    struct buffer large;
};

struct survey {
    struct tree_usage *usage;
    struct buffer pending; /* the complements of groups, so that the lowest sorts last */
    struct number_map seen;
};

static void count_inode(struct tally *tally, const struct inode *inode) {
    bool is_directory = S_ISDIR(inode->mode);
    tally->usage.directories += is_directory;
    tally->usage.files += !is_directory;
    tally->usage.apparent_bytes += is_directory ? 0 : inode->size;
    if (is_directory || inode_has_items(inode))
        numbers_add(&tally->found, inode->ino);
}

static int count_item(void *context, const struct silt_item *item) {
    struct tally *tally = context;
    tally->usage.stored_bytes += item->stored_bytes;
    enum item_kind kind = key_parse(item->key).kind;
    if (kind != ITEM_ENTRY && kind != ITEM_INODE)
        return 0;
    struct inode inode;
    struct slice value;
    int error = item_value(tally->meta, item, &tally->large, &value);
    if (error || !inode_decode(value, &inode))
        return error == -ENOENT ? 0 : (error ? error : -EIO);
    if (inode.home == HOME_OWN)
        numbers_add(&tally->found, inode.ino);
    else
        count_inode(tally, &inode);
    return 0;
}

static void count_group(void *tallies, size_t number) {
    struct tally *tally = (struct tally *)tallies + number;
    tally->error = silt_scan_at(tally->meta->db, tally->meta->at, tally->group, 0,
                                SILT_SCAN_SMALL_VALUES, count_item, tally);
    buffer_free(&tally->large);
}

/* An inode with an item of its own is counted when its group is. */
static struct tally count_top(struct meta *meta, uint64_t ino) {
    struct lock lock = {{ino}, .shared = true};
    struct inode inode;
    struct tally tally = {.error = inode_open(meta, &lock, &inode)};
    if (!tally.error && inode.home == HOME_OWN) {
        numbers_add(&tally.found, ino);
    } else if (!tally.error) {
        count_inode(&tally, &inode);
        tally.usage.stored_bytes += inode.stored.size + inode.place.name_size;
    }
    inode_close(meta, &lock, &inode);
    return tally;
}

static void add_group(struct survey *survey, uint64_t ino) {
    if (!bitmap_has(&survey->seen, ino))
        numbers_add(&survey->pending, ~ino);
    bitmap_add(&survey->seen, ino);
}

/* Frees the tallies' buffers, and returns the first error. */
static int add_tallies(struct survey *survey, struct tally *tallies, size_t count) {
    size_t before = numbers_count(&survey->pending);
    int error = 0;
    for (struct tally *tally = tallies; tally < tallies + count; tally++) {
        survey->usage->files += tally->usage.files;
        survey->usage->directories += tally->usage.directories;
        survey->usage->apparent_bytes += tally->usage.apparent_bytes;
        survey->usage->stored_bytes += tally->usage.stored_bytes;
        for (size_t i = 0; i < numbers_count(&tally->found); i++)
            add_group(survey, numbers_of(&tally->found)[i]);
        if (!error)
            error = tally->error ? tally->error : buffer_error(&tally->found);
        buffer_free(&tally->found);
    }
    if (numbers_count(&survey->pending) > before)
        numbers_sort(numbers_of(&survey->pending) + before,
                     numbers_count(&survey->pending) - before);
    return !error && (survey->pending.failed || survey->seen.failed) ? -ENOMEM : error;
}

static uint64_t take_group(struct survey *survey) {
    survey->pending.size -= sizeof(uint64_t);
    return ~numbers_of(&survey->pending)[numbers_count(&survey->pending)];
}

/* Over a network the time goes into waiting instead, and fetching ahead wants reads in order. */
static size_t round_size(struct meta *meta) {
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    return stats.is_bucket ? 1 : ROUND_GROUPS_MAX;
}

int usage_measure(struct meta *meta, uint64_t ino, struct tree_usage *usage) {
    *usage = (struct tree_usage){0};
    struct team *team = team_new();
    if (!team)
        return -ENOMEM;
    struct survey survey = {.usage = usage};
    struct tally tallies[ROUND_GROUPS_MAX] = {count_top(meta, ino)};
    int error = add_tallies(&survey, tallies, 1);
    size_t limit = round_size(meta);
    while (!error && survey.pending.size > 0) {
        size_t count = min_u64(numbers_count(&survey.pending), limit);
        for (size_t i = 0; i < count; i++)
            tallies[i] = (struct tally){.meta = meta, .group = take_group(&survey)};
        team_run(team, count_group, tallies, count);
        error = add_tallies(&survey, tallies, count);
    }
    team_free(team);
    buffer_free(&survey.pending);
    number_map_free(&survey.seen);
    return error;
}
