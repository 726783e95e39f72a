/* Random operations, applied both to a file system on a simulated disk and to the model. */
#ifndef SILTFS_TEST_WORKLOAD_H
#define SILTFS_TEST_WORKLOAD_H

#include "meta/check/check.h"
#include "tests/support/model.h"
#include "tests/support/store.h"

struct workload {
    uint64_t random;
    struct model model;
    struct sim_disk *disk;
    struct sim_objects *objects; /* instead of a disk */
    struct silt_options options;
    struct silt *db;
    struct meta *meta;

    /* An error that an operation may give instead of its answer, changing nothing. */
    int tolerated_error;
    int tolerated_count;

    /* Once set, a failed operation may or may not have happened, and the model says that it did. */
    bool device_failed;

    bool shares; /* clones, shared ranges and packing are among the operations */
    uint64_t clones, shared_bytes, packs;

    bool synced; /* by the last step */
    uint64_t conversions, merges;
    uint64_t collections, reapings; /* the upkeep that freed value segments, or deleted files */
};

/* Takes over a formatted disk, and makes a file system on it. */
void workload_start(struct workload *workload, struct sim_disk *disk, struct silt_options options,
                    uint64_t seed);
void workload_start_on(struct workload *workload, struct medium medium, struct silt_options options,
                       uint64_t seed);
void workload_finish(struct workload *workload);

void workload_step(struct workload *workload);

/* Clones some node of a model, which is the live one or the copy that was taken with a snapshot. */
void workload_clone(struct workload *workload, const struct model *model, struct meta *from);

/* Frees what a clone that was cut off has left. */
void sweep_trash(struct meta *meta);

/* Opening needs the disk to hold just what the model does. Closing forgets unlinked files. */
void workload_open(struct workload *workload);
int workload_close(struct workload *workload);

/* Drops every reference, and with that the unlinked files; and takes them again. */
void workload_let_go(struct workload *workload);
void workload_take_hold(struct workload *workload);

/* Compares the whole tree with the model. */
void workload_verify(struct workload *workload);

/* Runs fsck, and expects it to find nothing. */
void expect_sound(struct silt *db);

/* For check_options.say, with a transcript as its context. */
void note_finding(void *transcript, const char *path, const char *message);

#endif
