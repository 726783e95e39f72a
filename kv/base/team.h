/* Doing numbered jobs on every processor, for work that is too short to start threads for. */
#ifndef SILT_TEAM_H
#define SILT_TEAM_H

#include <stddef.h>

enum { TEAM_THREADS_MAX = 16 };

struct team;

typedef void team_job(void *context, size_t number);

/* Returns null if memory is short. Threads start when a run first has work for them. */
struct team *team_new(void);

/* Accepts null. */
void team_free(struct team *team);

/* Returns when all the jobs are done. The caller does its share, or all of them if no thread can be
 * had or the team is null. One thread at a time may call it. */
void team_run(struct team *team, team_job *job, void *context, size_t count);

#endif
