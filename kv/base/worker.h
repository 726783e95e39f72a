/* A background thread that runs one function when kicked, and otherwise at intervals. */
#ifndef SILT_WORKER_H
#define SILT_WORKER_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct worker;

/* Returns true to be called again at once. */
typedef bool worker_step(void *context);

/* The first step runs at once. With an interval of 0, later ones run only when kicked. */
int worker_start(const char *name, worker_step *step, void *context, uint32_t interval_ms,
                 struct worker **worker);

/* Both accept null. Stopping waits for the running step, and frees the worker. */
void worker_kick(struct worker *worker);
void worker_stop(struct worker *worker);

/* Starts a plain thread. Signals are for the program's own threads, so it gets only the SIGBUS that
 * it brings on itself. */
int thread_start(pthread_t *thread, void *(*function)(void *), void *argument);

/* How many the calling thread may run on. */
uint32_t processor_count(void);

/* Monotonic time. */
uint64_t clock_ns(void);
uint64_t clock_ms(void);
void clock_sleep_us(uint64_t microseconds);

/* A condition whose deadlines are times of clock_ns. Waiting returns whether that has come. */
void clock_condition_init(pthread_cond_t *condition);
bool clock_condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline_ns);

/* Since 1970, and so apt to jump. */
uint64_t clock_wall_ms(void);

#endif
