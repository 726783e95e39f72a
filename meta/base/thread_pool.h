/* A thread for each processor, working through a short queue of jobs that one other thread fills.
 */
#ifndef SILTFS_THREAD_POOL_H
#define SILTFS_THREAD_POOL_H

#include <stdbool.h>

struct thread_pool;

typedef void thread_pool_work(void *context, void *job);
typedef bool thread_pool_test(const void *job, const void *argument);

/* `finish` is called on the filling thread, once the job has been worked on. */
int thread_pool_start(thread_pool_work *work, thread_pool_work *finish, void *context,
                      struct thread_pool **pool);

/* Waits for a place in the queue. */
void thread_pool_submit(struct thread_pool *pool, void *job);

/* Whether any job that has not been finished passes the test. */
bool thread_pool_any(const struct thread_pool *pool, thread_pool_test *test, const void *argument);

void thread_pool_drain(struct thread_pool *pool);

/* Drains first. Accepts null. */
void thread_pool_stop(struct thread_pool *pool);

#endif
