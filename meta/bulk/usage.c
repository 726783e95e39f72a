/* Adding up a tree straight from its items, with no locks and no references. Groups are visited in
 * ascending order where they can be, which is the order that they lie in. Small files lie among the
 * entries, so the time goes into unpacking blocks, and all processors take part. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/base/team.h"
#include "kv/sort/sorter.h"
#include "meta/base/number_map.h"
#include "meta/bulk/bulk.h"
#include "meta/core/volume.h"

enum { ROUND_GROUPS_MAX = 64, SHARE_BYTES = 32 };

/* One item's use of a value that may be shared. Those of one value sort together. */
struct use {
    struct silt_address address;
    uint64_t bytes;
    uint64_t is_counted; /* 0 if it was found by asking who else has the value */
};

/* What one group holds. */
struct tally {
    _Alignas(CACHE_LINE_BYTES) struct meta *meta;
    uint64_t group;
    int error;
    struct tree_usage usage;
    struct buffer found; /* the groups that it leads to */
    struct buffer uses;
    struct buffer large;
};

struct survey {
    struct tree_usage *usage;
    struct buffer pending; /* the complements of groups, so that the lowest sorts last */
    struct number_map seen;
    bool heeds_sharing;
    struct sorter uses;
    struct buffer segments; /* that those lie in */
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
    tally->usage.clone_bytes += item->is_left_out ? SHARE_BYTES : item->stored_bytes;
    if (item->shared_bytes)
        buffer_put_bytes(&tally->uses, &(struct use){item->address, item->shared_bytes, true},
                         sizeof(struct use));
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

static int add_use(struct survey *survey, const struct use *use) {
    return sorter_add(&survey->uses, (struct slice){(const uint8_t *)use, sizeof *use});
}

static int add_uses(struct survey *survey, const struct buffer *list) {
    const struct use *uses = (const struct use *)(void *)list->data;
    int error = buffer_error(list);
    for (size_t i = 0; !error && i < list->size / sizeof *uses; i++) {
        numbers_include(&survey->segments, uses[i].address.segment);
        error = add_use(survey, &uses[i]);
    }
    return error ? error : buffer_error(&survey->segments);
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
        survey->usage->clone_bytes += tally->usage.clone_bytes;
        for (size_t i = 0; i < numbers_count(&tally->found); i++)
            add_group(survey, numbers_of(&tally->found)[i]);
        if (!error)
            error = tally->error ? tally->error : buffer_error(&tally->found);
        if (!error && survey->heeds_sharing)
            error = add_uses(survey, &tally->uses);
        buffer_free(&tally->found);
        buffer_free(&tally->uses);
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

/* ---- Sharing ---- */

static int add_sharer(void *survey, const struct silt_item *item) {
    return add_use(survey, &(struct use){item->address, item->shared_bytes, false});
}

/* The tree's own items are among the sharers, so a value is shared if either kind of use repeats.
 */
static int count_shared(struct survey *survey) {
    struct use last = {0};
    uint64_t counts[2] = {0};
    for (int more = 1; more;) {
        struct slice record;
        struct use use = {0};
        if ((more = sorter_next(&survey->uses, &record)) < 0)
            return more;
        if (more)
            memcpy(&use, record.data, sizeof use);
        if (memcmp(&use.address, &last.address, sizeof use.address) != 0) {
            if (counts[true] > 1 || (counts[true] == 1 && counts[false] > 1)) {
                survey->usage->stored_bytes -= (counts[true] - 1) * last.bytes;
                survey->usage->shared_bytes += last.bytes;
            }
            counts[false] = counts[true] = 0;
        }
        counts[use.is_counted]++;
        last = use;
    }
    return 0;
}

/* Damage elsewhere is no reason not to count this tree. */
static int survey_sharing(struct survey *survey, struct meta *meta, uint64_t top) {
    int error = top == META_ROOT
                    ? 0
                    : silt_sharers(meta->db, meta->at, numbers_of(&survey->segments),
                                   numbers_count(&survey->segments), add_sharer, survey);
    return error && error != -EIO ? error : count_shared(survey);
}

static int measure(struct meta *meta, uint64_t ino, bool heeds_sharing, struct tree_usage *usage) {
    *usage = (struct tree_usage){0};
    struct team *team = team_new();
    if (!team)
        return -ENOMEM;
    struct silt_stats stats;
    silt_stats(meta->db, &stats);
    struct survey survey = {
        .usage = usage, .heeds_sharing = heeds_sharing, .uses.is_secret = stats.is_encrypted};
    struct tally tallies[ROUND_GROUPS_MAX] = {count_top(meta, ino)};
    int error = add_tallies(&survey, tallies, 1);

    /* Over a network the time goes into waiting instead, and fetching ahead wants reads in order.
     */
    size_t limit = stats.is_bucket ? 1 : ROUND_GROUPS_MAX;
    while (!error && survey.pending.size > 0) {
        size_t count = min_u64(numbers_count(&survey.pending), limit);
        for (size_t i = 0; i < count; i++)
            tallies[i] = (struct tally){.meta = meta, .group = take_group(&survey)};
        team_run(team, count_group, tallies, count);
        error = add_tallies(&survey, tallies, count);
    }
    team_free(team);
    if (!error)
        error = survey_sharing(&survey, meta, ino);
    sorter_destroy(&survey.uses);
    buffer_free(&survey.segments);
    buffer_free(&survey.pending);
    number_map_free(&survey.seen);
    return error;
}

int usage_measure(struct meta *meta, uint64_t ino, struct tree_usage *usage) {
    return measure(meta, ino, true, usage);
}

int usage_measure_roughly(struct meta *meta, uint64_t ino, struct tree_usage *usage) {
    return measure(meta, ino, false, usage);
}
