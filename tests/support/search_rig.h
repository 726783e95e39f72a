/* A file system with a search index, on a simulated disk, with its files named by their paths. */
#ifndef SILTFS_TEST_SEARCH_RIG_H
#define SILTFS_TEST_SEARCH_RIG_H

#include "meta/bulk/bulk.h"
#include "meta/search/search.h"
#include "tests/support/workload.h"

/* Opening needs the first three. */
struct rig {
    struct sim_disk *disk;
    struct silt_options options;
    struct search_tuning tuning;

    struct transcript transcript;
    struct silt *db;
    struct meta *meta;
    struct sweeper *sweeper;
    struct search *search;
};

/* So small that a few files merge and split ranges, and give terms blocks of their own. */
#define TINY_TUNING                                                                                \
    ((struct search_tuning){.memory_bytes = 12 * KIB, .block_bytes = 256, .append_bytes = 96})

/* Makes an empty file system, with the index on. The rig has all but its disk. */
void rig_start(struct rig *rig, uint64_t disk_bytes);

/* Expects fsck to find nothing. */
void rig_finish(struct rig *rig);

void rig_open(struct rig *rig);
void rig_close(struct rig *rig);
void rig_reopen(struct rig *rig);

/* Returns 1, or the error that stops the index. */
int rig_try_to_catch_up(struct rig *rig, bool rests);
void rig_catch_up(struct rig *rig, bool rests);

struct search_status rig_status(struct rig *rig);
uint64_t rig_count_items(struct rig *rig, uint64_t group, uint64_t end_group);

/* ---- Files. A path has no leading slash, and the root's is empty. ---- */

/* The inode, or 0. It stays referenced until the rig is closed. */
uint64_t rig_find(struct rig *rig, const char *path);

/* The inode of a path's directory, or 0. */
uint64_t rig_find_parent(struct rig *rig, const char *path, const char **name);

/* These return what meta does. Writing makes the file if need be, and first cuts it to `size`. */
int rig_make(struct rig *rig, const char *path, uint32_t type);
int rig_write(struct rig *rig, const char *path, uint64_t size, uint64_t offset,
              struct slice bytes);
int rig_rename(struct rig *rig, const char *from, const char *to, uint32_t flags);
int rig_link(struct rig *rig, const char *from, const char *to);
int rig_unlink(struct rig *rig, const char *path);

/* As `siltfs rm` does, but the sweeping is left to the caller. */
int rig_remove_tree(struct rig *rig, const char *path);

void rig_put_bytes(struct rig *rig, const char *path, struct slice bytes);
void rig_put(struct rig *rig, const char *path, const char *text);

/* ---- Asking. None of these waits for the index. ---- */

/* The request needs only `visit` and `context`. */
int rig_search(struct rig *rig, const char *query, const char *target,
               struct search_request request);

/* The matching paths in alphabetical order, with spaces between. Valid until the next call. */
const char *rig_hits(struct rig *rig, const char *query);

#define expect_hits(rig, query, paths)                                                             \
    (strcmp(rig_hits(rig, query), paths) == 0                                                      \
         ? (void)0                                                                                 \
         : fail_test("%s should find \"%s\", not \"%s\"", query, paths, rig_hits(rig, query)))

#endif
