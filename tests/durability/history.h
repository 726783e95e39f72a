/* The states that power loss may leave: the model as it was at the last sync, and after each step
 * since. Start it zeroed. */
#ifndef SILTFS_TEST_HISTORY_H
#define SILTFS_TEST_HISTORY_H

#include "tests/support/workload.h"

enum { HISTORY_STEPS = 400 };

struct history {
    int count;
    uint64_t digests[HISTORY_STEPS];
    struct model models[HISTORY_STEPS];
};

void history_add(struct history *history, const struct model *model);
void history_clear(struct history *history);

/* Leaves only the model as it is now. */
void history_restart(struct history *history, const struct model *model);

/* The latest state with this digest, or -1. */
int history_find(const struct history *history, uint64_t digest);

/* Opens a disk for writing, finishes what was cut short, runs fsck, and closes it. Returns false if
 * any of that goes wrong, with the reason in `transcript`. */
bool recover(struct sim_disk *disk, uint64_t *digest, struct transcript *transcript);

#endif
