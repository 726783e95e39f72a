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
#include "meta/bulk/walk.h"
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
    struct meta *meta;
    uint64_t top;
    const struct usage_request *request;
    struct team *team;
    size_t round_groups;
    struct tree_usage *usage;
    struct buffer marks;   /* the two sizes as they were on entering each directory of the path */
    struct buffer pending; /* the complements of groups, so that the lowest sorts last */
    struct number_map seen;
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
        if (!error && !survey->request->ignores_sharing)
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

/* Only of the root is it known how many files there are. */
static int tell(const struct survey *survey) {
    const struct usage_request *request = survey->request;
    uint64_t files = survey->usage->files + survey->usage->directories;
    uint64_t total = survey->top == META_ROOT ? meta_file_count(survey->meta) : 0;
    return request->watch ? request->watch(request->context,
                                           (struct progress){"counting", files, total, files, 0})
                          : 0;
}

/* Counts all at and below an inode that has not been counted yet. */
static int count_below(struct survey *survey, uint64_t ino) {
    struct tally tallies[ROUND_GROUPS_MAX];
    tallies[0] = ino == survey->top ? count_top(survey->meta, ino) : (struct tally){0};
    if (ino != survey->top)
        numbers_add(&tallies[0].found, ino);
    int error = add_tallies(survey, tallies, 1);
    while (!error && survey->pending.size > 0 && (error = tell(survey)) == 0) {
        size_t count = min_u64(numbers_count(&survey->pending), survey->round_groups);
        for (size_t i = 0; i < count; i++)
            tallies[i] = (struct tally){.meta = survey->meta, .group = take_group(survey)};
        team_run(survey->team, count_group, tallies, count);
        error = add_tallies(survey, tallies, count);
    }
    return error;
}

/* ---- By directory ---- */

static int enter_directory(void *context, uint64_t ino, struct slice path) {
    (void)ino, (void)path;
    struct survey *survey = context;
    numbers_add(&survey->marks, survey->usage->apparent_bytes);
    numbers_add(&survey->marks, survey->usage->stored_bytes);
    return buffer_error(&survey->marks);
}

static int leave_directory(void *context, uint64_t ino, struct slice path) {
    struct survey *survey = context;
    survey->marks.size -= 2 * sizeof(uint64_t);
    const uint64_t *marks = numbers_of(&survey->marks) + numbers_count(&survey->marks);
    int error = count_below(survey, ino);
    return error ? error
                 : survey->request->visit(survey->request->context, path,
                                          survey->usage->apparent_bytes - marks[0],
                                          survey->usage->stored_bytes - marks[1]);
}

static int count_by_directory(struct survey *survey) {
    struct stat top;
    int error = meta_getattr(survey->meta, survey->top, &top);
    if (error)
        return error;
    struct directory_walk walk = {survey->meta,
                                  S_ISDIR(top.st_mode) ? survey->request->depth_max : 0,
                                  enter_directory, leave_directory, survey};
    return walk_directories(&walk, survey->top);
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
static int survey_sharing(struct survey *survey) {
    struct meta *meta = survey->meta;
    int error = survey->top == META_ROOT
                    ? 0
                    : silt_sharers(meta->db, meta->at, numbers_of(&survey->segments),
                                   numbers_count(&survey->segments), add_sharer, survey);
    return error && error != -EIO ? error : count_shared(survey);
}

int usage_measure(struct meta *meta, uint64_t ino, const struct usage_request *request,
                  struct tree_usage *usage) {
    *usage = (struct tree_usage){0};
    struct silt_stats stats;
    silt_stats(meta->db, &stats);

    /* Over a network the time goes into waiting instead, and fetching ahead wants reads in order.
     */
    struct survey survey = {meta,
                            ino,
                            request,
                            team_new(),
                            stats.is_bucket ? 1 : ROUND_GROUPS_MAX,
                            usage,
                            .uses.is_secret = stats.is_encrypted};
    if (!survey.team)
        return -ENOMEM;
    int error = request->visit ? count_by_directory(&survey) : count_below(&survey, ino);
    team_free(survey.team);
    if (!error)
        error = survey_sharing(&survey);
    sorter_destroy(&survey.uses);
    buffer_free(&survey.segments);
    buffer_free(&survey.pending);
    buffer_free(&survey.marks);
    number_map_free(&survey.seen);
    return error;
}
