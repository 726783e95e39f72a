/* Reading ahead of programs, on threads of its own. It is set off by READ requests alone, so a
 * program that only lists pays nothing, and by their order, so nor does one that reads at random.
 *
 * trails.h goes through the small files of a directory, scout.h on through the tree, and streams.h
 * through a large file. */
#ifndef SILTFS_READ_AHEAD_H
#define SILTFS_READ_AHEAD_H

#include "fs/ahead/trails.h"

enum { READ_AHEAD_THREADS_MAX = 8 };

struct read_ahead;

/* `cache_bytes` is the store's, or 0 for its default. What is decompressed ahead waits there. */
int read_ahead_start(struct tree_set *trees, uint64_t cache_bytes, struct preloader preloader,
                     struct read_ahead **ahead);

/* Accepts null. */
void read_ahead_stop(struct read_ahead *ahead);

const _Atomic uint32_t *read_ahead_busy_threads(const struct read_ahead *ahead);

/* Tells of a READ that has been answered with `size` bytes. */
void read_ahead_note(struct read_ahead *ahead, uint64_t node, uint64_t offset, uint64_t size,
                     bool has_met_end);

#endif
