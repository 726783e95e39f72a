/* A small file system with some of everything, and the jobs that outages interrupt on it. */
#ifndef SILTFS_TEST_OUTAGE_JOBS_H
#define SILTFS_TEST_OUTAGE_JOBS_H

#include "tests/support/search_rig.h"

/* Returns a closed rig. Its disk has logs to replay, snapshots v1 and v2, an index that is behind,
 * an orphan and a tree in the trash. */
struct rig job_build(void);

/* The same disk as it was at v1, with no later snapshot, for job_receive. */
struct sim_disk *job_build_replica(const struct rig *origin);

/* Adds what it learns to a digest that starts at 0. It can be run again after any failure. */
typedef int outage_job(struct rig *rig, uint64_t *digest);

outage_job job_export, job_list, job_measure, job_diff, job_send, job_scrub, job_check;
outage_job job_search, job_import, job_free, job_compact, job_receive, job_roll_back;
outage_job job_delete_snapshots, job_repair, job_drop_damage;

#endif
