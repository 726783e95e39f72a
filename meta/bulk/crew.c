/* The queue is a ring. Jobs are taken, and finished, in the order that they were submitted. */
#include "meta/bulk/crew.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

enum { THREADS_MAX = 16, JOBS_PER_THREAD = 3, RING = THREADS_MAX * JOBS_PER_THREAD };

struct crew {
    crew_work *work, *finish;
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
    struct crew *crew = argument;
    pthread_mutex_lock(&crew->lock);
    while (!crew->stopping) {
        if (crew->taken == crew->submitted) {
            pthread_cond_wait(&crew->has_job, &crew->lock);
            continue;
        }
        size_t place = crew->taken++ % RING;
        pthread_mutex_unlock(&crew->lock);
        crew->work(crew->context, crew->jobs[place]);
        pthread_mutex_lock(&crew->lock);
        crew->done[place] = true;
        pthread_cond_signal(&crew->job_done);
    }
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

int crew_start(crew_work *work, crew_work *finish, void *context, struct crew **crew) {
    struct crew *made = *crew = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct crew){.work = work,
                          .finish = finish,
                          .context = context,
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .has_job = PTHREAD_COND_INITIALIZER,
                          .job_done = PTHREAD_COND_INITIALIZER};
    int64_t processors = sysconf(_SC_NPROCESSORS_ONLN);
    while (pthread_create(&made->threads[made->thread_count], NULL, run, made) == 0) {
        pthread_setname_np(made->threads[made->thread_count++], "siltfs-crew");
        if (made->thread_count == THREADS_MAX || (int64_t)made->thread_count >= processors)
            break;
    }
    return made->thread_count ? 0 : -EAGAIN;
}

static void finish_oldest(struct crew *crew) {
    size_t place = crew->finished++ % RING;
    pthread_mutex_lock(&crew->lock);
    while (!crew->done[place])
        pthread_cond_wait(&crew->job_done, &crew->lock);
    pthread_mutex_unlock(&crew->lock);
    crew->finish(crew->context, crew->jobs[place]);
}

void crew_submit(struct crew *crew, void *job) {
    if (crew->submitted - crew->finished == crew->thread_count * JOBS_PER_THREAD)
        finish_oldest(crew);
    pthread_mutex_lock(&crew->lock);
    crew->jobs[crew->submitted % RING] = job;
    crew->done[crew->submitted++ % RING] = false;
    pthread_cond_signal(&crew->has_job);
    pthread_mutex_unlock(&crew->lock);
}

bool crew_any(const struct crew *crew, crew_test *test, const void *argument) {
    for (uint64_t i = crew->finished; i < crew->submitted; i++) {
        if (test(crew->jobs[i % RING], argument))
            return true;
    }
    return false;
}

void crew_drain(struct crew *crew) {
    while (crew->finished < crew->submitted)
        finish_oldest(crew);
}

void crew_stop(struct crew *crew) {
    if (!crew)
        return;
    crew_drain(crew);
    pthread_mutex_lock(&crew->lock);
    crew->stopping = true;
    pthread_cond_broadcast(&crew->has_job);
    pthread_mutex_unlock(&crew->lock);
    for (size_t i = 0; i < crew->thread_count; i++)
        pthread_join(crew->threads[i], NULL);
    free(crew);
}
