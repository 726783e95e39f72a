/* Threads are started for each run. One that cannot be leaves more for the others. */
#include "kv/base/parallel.h"

#include <pthread.h>
#include <stdatomic.h>

#include "kv/base/codec.h"
#include "kv/base/worker.h"

struct run {
    parallel_job *job;
    void *context;
    size_t count;
    _Atomic size_t taken, threads;
    _Atomic int error;
};

static void *work(void *argument) {
    struct run *run = argument;
    size_t thread = run->threads++;
    for (size_t number; !run->error && (number = run->taken++) < run->count;) {
        int none = 0, error = run->job(run->context, number, thread);
        atomic_compare_exchange_strong(&run->error, &none, error);
    }
    return NULL;
}

int parallel_run(parallel_job *job, void *context, size_t count, size_t threads) {
    struct run run = {.job = job, .context = context, .count = count};
    pthread_t others[PARALLEL_THREADS_MAX];
    size_t started = 0, wanted = min_u64(min_u64(count, threads), PARALLEL_THREADS_MAX);
    while (started + 1 < wanted && thread_start(&others[started], work, &run) == 0)
        started++;
    work(&run);
    while (started > 0)
        pthread_join(others[--started], NULL);
    return run.error;
}
