/* The reaper empties the groups of orphans that nothing references. An orphan leaves the list with
 * its last item, so the work resumes after a crash. */
#ifndef SILTFS_REAPER_H
#define SILTFS_REAPER_H

#include "meta/core/nodes.h"

struct reaper;

/* It gets a thread unless the store is read-only or runs in the foreground. */
int reaper_start(struct meta *meta, struct reaper **reaper);
void reaper_stop(struct reaper *reaper);

void reaper_add(struct reaper *reaper, uint64_t ino);

/* Has it start afresh from the list of orphans. */
void reaper_wake(struct reaper *reaper);

/* Has it try volume_review until that works, or until it is woken. */
void reaper_review_later(struct reaper *reaper);

/* Returns once all that was due is freed, with the first error if some could not be. What is out
 * of reach ends it, and stays due. */
int reaper_finish(struct reaper *reaper);

/* The same, but it gives up once clock_ms passes the deadline. */
int reaper_finish_by(struct reaper *reaper, uint64_t deadline_ms);

/* A count that goes up whenever something is freed. */
uint64_t reaper_progress(const struct reaper *reaper);

#endif
