/* The threads take short steps, and each time the most urgent: what a program needs now comes
 * before what it may need later. */
#include "fs/ahead/read_ahead.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/ahead/scout.h"
#include "fs/ahead/streams.h"
#include "kv/base/guessing.h"
#include "kv/base/worker.h"

/* The scout, and all streams together, may each fill this share of the cache. */
enum { LEAD_MAX_BYTES = 8 << 20, CACHE_SHARE_DIVISOR = 8 };

/* One of them may be waiting for the disk. */
enum { THREADS_MIN = 2 };

struct hand {
    struct read_ahead *ahead;
    size_t number;
    pthread_t thread;
};

struct read_ahead {
    struct tree_set *trees;
    struct trails trails;
    struct scout scout;
    struct streams streams;

    pthread_mutex_t lock; /* for sleeping and waking */
    pthread_cond_t roused;
    _Atomic uint64_t calls;
    _Atomic size_t sleepers;
    _Atomic uint32_t awake;
    atomic_bool is_stopping;
    size_t hand_count;
    struct hand hands[READ_AHEAD_THREADS_MAX];
};

static void rouse(void *context) {
    struct read_ahead *ahead = context;
    ahead->calls++;
    if (ahead->sleepers == 0)
        return;
    pthread_mutex_lock(&ahead->lock);
    pthread_mutex_unlock(&ahead->lock);
    pthread_cond_signal(&ahead->roused);
}

static void sleep_unless_called(struct read_ahead *ahead, uint64_t calls) {
    pthread_mutex_lock(&ahead->lock);
    ahead->sleepers++;
    ahead->awake--;
    if (ahead->calls == calls && !ahead->is_stopping)
        pthread_cond_wait(&ahead->roused, &ahead->lock);
    ahead->awake++;
    ahead->sleepers--;
    pthread_mutex_unlock(&ahead->lock);
}

static void *work(void *argument) {
    const struct hand *hand = argument;
    struct read_ahead *ahead = hand->ahead;
    thread_begin_guessing();
    ahead->awake++;
    while (!ahead->is_stopping) {
        uint64_t calls = ahead->calls;
        if (!trails_step(&ahead->trails, hand->number) && !streams_step(&ahead->streams) &&
            !scout_step(&ahead->scout))
            sleep_unless_called(ahead, calls);
    }
    return NULL;
}

int read_ahead_start(struct tree_set *trees, uint64_t cache_bytes, struct preloader preloader,
                     struct read_ahead **ahead) {
    struct read_ahead *made = *ahead = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct read_ahead){
        .trees = trees, .lock = PTHREAD_MUTEX_INITIALIZER, .roused = PTHREAD_COND_INITIALIZER};
    struct crew crew = {trees, rouse, made};
    uint64_t lead_max_bytes =
        cache_bytes ? min_u64(cache_bytes / CACHE_SHARE_DIVISOR, LEAD_MAX_BYTES) : LEAD_MAX_BYTES;
    trails_init(&made->trails, crew, preloader);
    scout_init(&made->scout, crew, &made->trails, lead_max_bytes);
    streams_init(&made->streams, crew, lead_max_bytes);
    size_t count = min_u64(max_u64(processor_count(), THREADS_MIN), READ_AHEAD_THREADS_MAX);
    for (; made->hand_count < count; made->hand_count++) {
        struct hand *hand = &made->hands[made->hand_count];
        *hand = (struct hand){.ahead = made, .number = made->hand_count};
        int error = thread_start(&hand->thread, work, hand);
        if (error)
            return error;
        pthread_setname_np(hand->thread, "siltfs-ahead");
    }
    return 0;
}

void read_ahead_stop(struct read_ahead *ahead) {
    if (!ahead)
        return;
    pthread_mutex_lock(&ahead->lock);
    ahead->is_stopping = true;
    pthread_cond_broadcast(&ahead->roused);
    pthread_mutex_unlock(&ahead->lock);
    for (size_t i = 0; i < ahead->hand_count; i++)
        pthread_join(ahead->hands[i].thread, NULL);
    free(ahead);
}

const _Atomic uint32_t *read_ahead_busy_threads(const struct read_ahead *ahead) {
    return &ahead->awake;
}

void read_ahead_note(struct read_ahead *ahead, uint64_t node, uint64_t offset, uint64_t size,
                     bool has_met_end) {
    struct node_handle file;
    struct silt_place place;
    if (node_acquire(ahead->trees, node, &file) == 0) {
        if (!has_met_end)
            streams_note(&ahead->streams, &file, offset, size);
        if (offset == 0 && prefetch_locate(file.meta, file.ino, &place))
            scout_note(&ahead->scout, &file, place, trails_note(&ahead->trails, &file, place));
    }
    node_release(&file);
}
