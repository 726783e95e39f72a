/* The queue is a ring. Jobs are taken, and finished, in the order that they were submitted. */
#include "meta/base/thread_pool.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum { THREADS_MAX = 16, JOBS_PER_THREAD = 3, RING = THREADS_MAX * JOBS_PER_THREAD };

struct thread_pool {
    thread_pool_work *work, *finish;
    void *context;
    size_t thread_count;
    pthread_t threads[THREADS_MAX];
    uint64_t finished; /* the filling thread's own */

    pthread_mutex_t lock;
    pthread_cond_t has_job, job_done;
    uint64_t submitted, taken;
    bool stopping;
    void *jobs[RING];
    bool done[RING];
};

static void *run(void *argument) {
    struct thread_pool *pool = argument;
    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping) {
        if (pool->taken == pool->submitted) {
            pthread_cond_wait(&pool->has_job, &pool->lock);
            continue;
        }
        size_t place = pool->taken++ % RING;
        pthread_mutex_unlock(&pool->lock);
        pool->work(pool->context, pool->jobs[place]);
        pthread_mutex_lock(&pool->lock);
        pool->done[place] = true;
        pthread_cond_signal(&pool->job_done);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

int thread_pool_start(thread_pool_work *work, thread_pool_work *finish, void *context,
                      struct thread_pool **pool) {
    struct thread_pool *made = *pool = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct thread_pool){.work = work,
                                 .finish = finish,
                                 .context = context,
                                 .lock = PTHREAD_MUTEX_INITIALIZER,
                                 .has_job = PTHREAD_COND_INITIALIZER,
                                 .job_done = PTHREAD_COND_INITIALIZER};
    int64_t processors = sysconf(_SC_NPROCESSORS_ONLN);
    while (pthread_create(&made->threads[made->thread_count], NULL, run, made) == 0) {
        pthread_setname_np(made->threads[made->thread_count++], "siltfs-pool");
        if (made->thread_count == THREADS_MAX || (int64_t)made->thread_count >= processors)
            break;
    }
    return made->thread_count ? 0 : -EAGAIN;
}

static void finish_oldest(struct thread_pool *pool) {
    size_t place = pool->finished++ % RING;
    pthread_mutex_lock(&pool->lock);
    while (!pool->done[place])
        pthread_cond_wait(&pool->job_done, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
    pool->finish(pool->context, pool->jobs[place]);
}

void thread_pool_submit(struct thread_pool *pool, void *job) {
    if (pool->submitted - pool->finished == pool->thread_count * JOBS_PER_THREAD)
        finish_oldest(pool);
    pthread_mutex_lock(&pool->lock);
    pool->jobs[pool->submitted % RING] = job;
    pool->done[pool->submitted++ % RING] = false;
    pthread_cond_signal(&pool->has_job);
    pthread_mutex_unlock(&pool->lock);
}

bool thread_pool_any(const struct thread_pool *pool, thread_pool_test *test, const void *argument) {
    for (uint64_t i = pool->finished; i < pool->submitted; i++) {
        if (test(pool->jobs[i % RING], argument))
            return true;
    }
    return false;
}

void thread_pool_drain(struct thread_pool *pool) {
    while (pool->finished < pool->submitted)
        finish_oldest(pool);
}

void thread_pool_stop(struct thread_pool *pool) {
    if (!pool)
        return;
    thread_pool_drain(pool);
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->has_job);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    free(pool);
}
