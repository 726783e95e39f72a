#ifndef TESTS_SUPPORT_VERSIONS_H
#define TESTS_SUPPORT_VERSIONS_H
/* Snapshots, rollbacks and receives, mixed into a workload. Start it zeroed. */

#include "tests/support/workload.h"

struct versions {
    struct model saved[MODEL_SNAPSHOTS]; /* a slot keeps its copy until it is used again */
    uint64_t last_number;

    /* What leads from the last rollback's target to the first snapshot that it discarded. */
    struct buffer stream;
    int stream_slot;

    int rollbacks, receives, clones;
};

/* Either one of those or an ordinary step, and so still one atomic change. */
void versions_step(struct versions *versions, struct workload *workload);

void versions_finish(struct versions *versions);

#endif
