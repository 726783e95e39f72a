/* Doing numbered jobs on a few threads, for work that mostly waits. */
#ifndef SILT_PARALLEL_H
#define SILT_PARALLEL_H

#include <stddef.h>

enum { PARALLEL_THREADS_MAX = 16 };

/* `thread` counts from 0, so that each can have memory of its own. */
typedef int parallel_job(void *context, size_t number, size_t thread);

/* The caller is one of the threads. No job starts once one has failed, and that error is returned.
 */
int parallel_run(parallel_job *job, void *context, size_t count, size_t threads);

#endif
