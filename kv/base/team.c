/* Helpers sleep between runs. A run never waits for one to wake, only for the jobs it has taken. */
#include "kv/base/team.h"

#include <stdlib.h>

#include "kv/base/codec.h"
#include "kv/base/worker.h"

struct team {
    size_t helper_count, helper_limit;
    pthread_t helpers[TEAM_THREADS_MAX - 1];

    pthread_mutex_t lock;
    pthread_cond_t has_jobs, is_done;
    bool stopping;
    team_job *job;
    void *context;
    size_t count, taken, done;
};

struct team *team_new(void) {
    struct team *team = malloc(sizeof *team);
    if (team)
        *team = (struct team){.helper_limit = min_u64(processor_count(), TEAM_THREADS_MAX) - 1,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .has_jobs = PTHREAD_COND_INITIALIZER,
                              .is_done = PTHREAD_COND_INITIALIZER};
    return team;
}

void team_free(struct team *team) {
    if (!team)
        return;
    pthread_mutex_lock(&team->lock);
    team->stopping = true;
    pthread_cond_broadcast(&team->has_jobs);
    pthread_mutex_unlock(&team->lock);
    for (size_t i = 0; i < team->helper_count; i++)
        pthread_join(team->helpers[i], NULL);
    free(team);
}

/* Needs the lock, and lets go of it for each job. */
static void take_jobs(struct team *team) {
    while (team->taken < team->count) {
        size_t number = team->taken++;
        pthread_mutex_unlock(&team->lock);
        team->job(team->context, number);
        pthread_mutex_lock(&team->lock);
        if (++team->done == team->count)
            pthread_cond_signal(&team->is_done);
    }
}

static void *help(void *argument) {
    struct team *team = argument;
    pthread_mutex_lock(&team->lock);
    for (take_jobs(team); !team->stopping; take_jobs(team))
        pthread_cond_wait(&team->has_jobs, &team->lock);
    pthread_mutex_unlock(&team->lock);
    return NULL;
}

static void hire(struct team *team, size_t job_count) {
    while (team->helper_count < team->helper_limit && team->helper_count + 1 < job_count &&
           thread_start(&team->helpers[team->helper_count], help, team) == 0)
        pthread_setname_np(team->helpers[team->helper_count++], "silt-team");
}

void team_run(struct team *team, team_job *job, void *context, size_t count) {
    if (!team) {
        for (size_t number = 0; number < count; number++)
            job(context, number);
        return;
    }
    hire(team, count);
    pthread_mutex_lock(&team->lock);
    team->job = job;
    team->context = context;
    team->count = count;
    team->taken = team->done = 0;
    for (size_t i = 1; i < count && i <= team->helper_count; i++)
        pthread_cond_signal(&team->has_jobs);
    take_jobs(team);
    while (team->done < count)
        pthread_cond_wait(&team->is_done, &team->lock);
    pthread_mutex_unlock(&team->lock);
}
