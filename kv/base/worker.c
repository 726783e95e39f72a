/* Background threads, and the clock that paces them. */
#include "kv/base/worker.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

enum { NS_PER_US = 1000, NS_PER_MS = 1000000, NS_PER_SECOND = 1000000000 };

struct worker {
    pthread_t thread;
    worker_step *step;
    void *context;
    uint32_t interval_ms;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool kicked;
    bool stopping;
};

static struct timespec timespec_of(uint64_t ns) {
    return (struct timespec){(time_t)(ns / NS_PER_SECOND), (int32_t)(ns % NS_PER_SECOND)};
}

uint64_t clock_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t clock_ms(void) {
    return clock_ns() / NS_PER_MS;
}

uint64_t clock_wall_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * (NS_PER_SECOND / NS_PER_MS) + (uint64_t)now.tv_nsec / NS_PER_MS;
}

void clock_sleep_us(uint64_t microseconds) {
    struct timespec duration = timespec_of(microseconds * NS_PER_US);
    nanosleep(&duration, NULL);
}

void clock_condition_init(pthread_cond_t *condition) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool clock_condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline_ns) {
    struct timespec deadline = timespec_of(deadline_ns);
    return pthread_cond_timedwait(condition, lock, &deadline) == ETIMEDOUT;
}

int thread_start(pthread_t *thread, void *(*function)(void *), void *argument) {
    sigset_t all, before;
    sigfillset(&all);
    sigdelset(&all, SIGBUS);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = -pthread_create(thread, NULL, function, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

/* The call fails only if there are more than a set can hold. */
uint32_t processor_count(void) {
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (uint32_t)CPU_COUNT(&allowed)
                                                               : CPU_SETSIZE;
}

/* Returns false if it is time to stop. */
static bool wait_for_turn(struct worker *worker, bool due) {
    uint64_t deadline_ns = clock_ns() + (uint64_t)worker->interval_ms * NS_PER_MS;
    pthread_mutex_lock(&worker->lock);
    while (!due && !worker->kicked && !worker->stopping) {
        if (worker->interval_ms)
            due = clock_condition_wait(&worker->changed, &worker->lock, deadline_ns);
        else
            pthread_cond_wait(&worker->changed, &worker->lock);
    }
    worker->kicked = false;
    bool stopping = worker->stopping;
    pthread_mutex_unlock(&worker->lock);
    return !stopping;
}

static void *run(void *argument) {
    struct worker *worker = argument;
    bool again = true;
    while (wait_for_turn(worker, again))
        again = worker->step(worker->context);
    return NULL;
}

static void worker_free(struct worker *worker) {
    pthread_cond_destroy(&worker->changed);
    pthread_mutex_destroy(&worker->lock);
    free(worker);
}

int worker_start(const char *name, worker_step *step, void *context, uint32_t interval_ms,
                 struct worker **worker) {
    struct worker *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct worker){.step = step, .context = context, .interval_ms = interval_ms};
    pthread_mutex_init(&made->lock, NULL);
    clock_condition_init(&made->changed);
    *worker = made;
    int error = thread_start(&made->thread, run, made);
    if (error) {
        *worker = NULL;
        worker_free(made);
        return error;
    }
    pthread_setname_np(made->thread, name);
    return 0;
}

static void raise_flag(struct worker *worker, bool *flag) {
    pthread_mutex_lock(&worker->lock);
    *flag = true;
    pthread_cond_signal(&worker->changed);
    pthread_mutex_unlock(&worker->lock);
}

void worker_kick(struct worker *worker) {
    if (worker)
        raise_flag(worker, &worker->kicked);
}

void worker_stop(struct worker *worker) {
    if (!worker)
        return;
    raise_flag(worker, &worker->stopping);
    pthread_join(worker->thread, NULL);
    worker_free(worker);
}
