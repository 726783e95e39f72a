/* Everything that a user might do with an image that may hold anything. */
#ifndef SILTFS_FUZZ_EXERCISE_H
#define SILTFS_FUZZ_EXERCISE_H

#include "tests/support/sim_disk.h"

/* Any call may fail. None may crash, hang or exhaust memory. */
void exercise(struct sim_disk *disk);

#endif
