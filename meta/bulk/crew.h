/* A thread for each processor, working through a short queue of jobs that one other thread fills.
 */
#ifndef SILTFS_CREW_H
#define SILTFS_CREW_H

#include <stdbool.h>

struct crew;

typedef void crew_work(void *context, void *job);
typedef bool crew_test(const void *job, const void *argument);

/* `finish` is called on the filling thread, once the job has been worked on. */
int crew_start(crew_work *work, crew_work *finish, void *context, struct crew **crew);

/* Waits for a place in the queue. */
void crew_submit(struct crew *crew, void *job);

/* Whether any job that has not been finished passes the test. */
bool crew_any(const struct crew *crew, crew_test *test, const void *argument);

void crew_drain(struct crew *crew);

/* Drains first. Accepts null. */
void crew_stop(struct crew *crew);

#endif
