/* An image opened as a file system, by the daemon or by a tool. */
#ifndef SILTFS_FILESYSTEM_H
#define SILTFS_FILESYSTEM_H

#include "fs/core/metrics.h"
#include "fs/core/tree_set.h"
#include "meta/bulk/bulk.h"
#include "meta/search/search.h"
#include "meta/version/version.h"

struct filesystem {
    struct silt *db;
    struct meta *meta;
    struct sweeper *sweeper;
    struct tree_set *trees;
    struct search *search;

    bool is_new; /* set before opening a store that is empty, and needs its root */

    /* The rest is set before opening, by a daemon. Expiring is a quick entry_changed, which
     * leaves the work to the next lookup. */
    struct bulk_observer observer;
    struct commit_observer commit_observer;
    void (*expire_entry)(void *context, uint64_t parent, const char *name);
    const char *served; /* the snapshot to start with as the root */
    struct metrics *metrics;
    bool syncs_directories; /* the kernel leaves dirsync to us */

    bool writes_to_bucket;
    int farewell_fd; /* only then */

    /* Fetches what programs have stored through mmap, in one file or in all below a directory. */
    int (*collect_dirty_pages)(void *context, uint64_t top);
    void *pages_context;

    /* Only for a follower: goes on to the writer's newest state. Returns 1 if `switches`, which
     * counts the states so far, was not up to date. */
    int (*catch_up)(void *context, enum silt_look how, uint64_t *switches);
    void *follower;
};

/* Both tell the options' reporter why they failed. */
int filesystem_open(const char *image, const struct silt_options *options, struct filesystem *fs);
int filesystem_close(struct filesystem *fs);

/* Call it before reading the live tree's files, to see in them what a program would. */
int filesystem_collect_dirty_pages(const struct filesystem *fs, uint64_t top);

/* Start it zeroed. */
struct attempts {
    uint32_t count;
    uint64_t switches;
};

/* Whether a read should be made again, because the writer had removed what it needed and the file
 * system has since gone on to a later state. */
bool filesystem_has_caught_up(const struct filesystem *fs, int64_t error,
                              struct attempts *attempts);

/* Before an orderly close: stores postings, and converts logs, that would slow the next opening. */
void filesystem_wind_down(const struct filesystem *fs);

#endif
