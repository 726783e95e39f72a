/* There is no queue. An errand is begun at once or not at all, so a read that waits for one waits
 * for a single request. What an errand fetches reaches the reader through the copy. */
#include "kv/bucket/fetcher.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "kv/base/worker.h"
#include "kv/bucket/foresight.h"

enum {
    ERRANDS = 8,
    ERRAND_STRETCHES = 4,
    WINDOW_MAX = ERRANDS * ERRAND_STRETCHES,
    WINDOWS_IN_CACHE = 4,
    SMALL_READ_BYTES = 5 * PAGE_BYTES,
    FETCH_ATTEMPTS = 4,
    RENEWAL_MS = 1000,
};

struct errand {
    struct fetcher *fetcher;
    struct worker *thread; /* started when it is first needed */
    bool is_busy;
    struct pages pages;
    uint8_t *stored; /* likewise, with room for the most that it fetches */
};

struct fetcher {
    struct remote *remote;
    const struct copies *copies;
    pack_successor *successor;
    void *context;

    pthread_mutex_t lock; /* over the rest */
    pthread_cond_t errand_done;
    struct errand errands[ERRANDS];
    struct foresight foresight;
};

struct fetcher *fetcher_new(struct remote *remote, const struct copies *copies,
                            pack_successor *successor, void *context) {
    struct fetcher *fetcher = calloc(1, sizeof *fetcher);
    if (!fetcher)
        return NULL;
    fetcher->remote = remote;
    fetcher->copies = copies;
    fetcher->successor = successor;
    fetcher->context = context;
    pthread_mutex_init(&fetcher->lock, NULL);
    pthread_cond_init(&fetcher->errand_done, NULL);
    fetcher->foresight.window_max =
        min_u64(WINDOW_MAX, copies->limit_bytes / WINDOWS_IN_CACHE / STRETCH_BYTES);
    return fetcher;
}

void fetcher_free(struct fetcher *fetcher) {
    for (size_t i = 0; fetcher && i < ERRANDS; i++) {
        worker_stop(fetcher->errands[i].thread);
        free(fetcher->errands[i].stored);
    }
    free(fetcher);
}

/* Bytes may have been spoiled on the way, so the store gets a few chances. */
static int fetch(struct fetcher *fetcher, struct pages pages, uint8_t *stored, uint64_t start_ms) {
    for (int i = 0; i < FETCH_ATTEMPTS; i++) {
        int error = remote_get_range(fetcher->remote, name_of_pack(pages.pack.id).text,
                                     pages_stored_offset(pages), stored, pages_stored_size(pages),
                                     start_ms);
        if (error ? error != -ERANGE : pages_are_whole(pages, stored))
            return error;
    }
    return -EBADMSG;
}

/* ---- Errands ---- */

static bool copy_ahead(struct errand *errand) {
    struct fetcher *fetcher = errand->fetcher;
    struct pages pages = errand->pages;
    if (copies_have(fetcher->copies, pages))
        return true;
    if (!errand->stored)
        errand->stored = malloc(ERRAND_STRETCHES * STRETCH_PAGES * PAGE_BYTES);
    uint8_t *stored = errand->stored;
    return stored &&
           remote_try_range(fetcher->remote, name_of_pack(pages.pack.id).text,
                            pages_stored_offset(pages), stored, pages_stored_size(pages)) == 0 &&
           pages_are_whole(pages, stored) && copies_write(fetcher->copies, pages, stored);
}

static bool run_errand(void *context) {
    struct errand *errand = context;
    struct fetcher *fetcher = errand->fetcher;
    pthread_mutex_lock(&fetcher->lock);
    if (errand->is_busy) {
        pthread_mutex_unlock(&fetcher->lock);
        bool is_copied = copy_ahead(errand);
        pthread_mutex_lock(&fetcher->lock);
        fetcher->foresight.credit_bytes *= is_copied;
        errand->is_busy = false;
        pthread_cond_broadcast(&fetcher->errand_done);
    }
    pthread_mutex_unlock(&fetcher->lock);
    return false;
}

/* Needs the lock, as do the next four. */
static bool start_errand(struct fetcher *fetcher, struct pages pages) {
    struct errand *errand = fetcher->errands;
    while (errand < fetcher->errands + ERRANDS && errand->is_busy)
        errand++;
    if (errand == fetcher->errands + ERRANDS || !fetcher->successor)
        return false;
    if (!errand->thread) {
        errand->fetcher = fetcher;
        if (worker_start("silt-fetch", run_errand, errand, 0, &errand->thread) != 0)
            return false;
    }
    errand->pages = pages;
    errand->is_busy = true;
    worker_kick(errand->thread);
    return true;
}

static bool is_on_its_way(const struct fetcher *fetcher, struct pages pages) {
    for (const struct errand *errand = fetcher->errands; errand < fetcher->errands + ERRANDS;
         errand++) {
        if (errand->is_busy && pack_id_compare(errand->pages.pack.id, pages.pack.id) == 0 &&
            errand->pages.first < pages.end && pages.first < errand->pages.end)
            return true;
    }
    return false;
}

/* Returns whether there were any. */
static bool await_errands(struct fetcher *fetcher, struct pages pages) {
    bool has_waited = false;
    for (; is_on_its_way(fetcher, pages); has_waited = true)
        pthread_cond_wait(&fetcher->errand_done, &fetcher->lock);
    return has_waited;
}

/* Returns false once no thread is free. */
static bool fetch_stretches(struct fetcher *fetcher, struct pack_ref pack, uint64_t first,
                            uint64_t end) {
    struct heat *heat = foresight_heat(&fetcher->foresight, pack.id);
    while (first < end) {
        uint64_t count = 0;
        while (first + count < end && count < ERRAND_STRETCHES && !heat->is_fetched[first + count])
            count++;
        if (count && !start_errand(
                         fetcher, pages_around(pack, first * STRETCH_BYTES, count * STRETCH_BYTES)))
            return false;
        for (uint64_t i = first; i < first + count; i++)
            foresight_note_fetch(&fetcher->foresight, heat, i);
        first += max_u64(count, 1);
    }
    return true;
}

/* A wide window moves in steps of whole errands, so that requests stay large. One as wide as a pack
 * takes in the front of the pack too. */
static void fetch_window(struct fetcher *fetcher, struct pack_ref pack, uint64_t stretch,
                         uint64_t window) {
    uint64_t step = window >= ERRAND_STRETCHES ? ERRAND_STRETCHES : 1;
    uint64_t first = stretch - stretch % step, end = stretch + window;
    while (window && fetcher->successor) {
        uint64_t count = divide_up(pack.size, STRETCH_BYTES);
        if (!fetch_stretches(fetcher, pack, first, min_u64(round_up(end, step), count)) ||
            !fetch_stretches(fetcher, pack, 0, window >= PACK_STRETCHES ? first : 0) ||
            end <= count || !fetcher->successor(fetcher->context, &pack))
            return;
        first = 0;
        end -= count;
    }
}

void fetcher_announce(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset,
                      uint64_t size) {
    struct pages pages = pages_around(pack, offset, min_u64(size, STRETCH_BYTES));
    if (copies_have(fetcher->copies, pages))
        return;
    pthread_mutex_lock(&fetcher->lock);
    if (!is_on_its_way(fetcher, pages))
        start_errand(fetcher, pages);
    pthread_mutex_unlock(&fetcher->lock);
}

/* ---- Reading ---- */

/* Returns whether the copy is due to be marked as used. */
static bool expect_hit(struct fetcher *fetcher, struct pages pages, uint64_t now_ms) {
    uint64_t stretch = pages.first / STRETCH_PAGES;
    pthread_mutex_lock(&fetcher->lock);
    struct heat *heat = foresight_heat(&fetcher->foresight, pages.pack.id);
    bool renews = now_ms >= heat->renewed_ms + RENEWAL_MS;
    heat->renewed_ms = renews ? now_ms : heat->renewed_ms;
    fetch_window(fetcher, pages.pack, stretch,
                 foresight_note_read(&fetcher->foresight, heat, stretch, pages_stored_size(pages)));
    await_errands(fetcher, pages);
    pthread_mutex_unlock(&fetcher->lock);
    return renews;
}

/* Needs the lock. */
static void fetch_beyond(struct fetcher *fetcher, struct pages pages) {
    uint64_t stretch = pages.first / STRETCH_PAGES;
    struct heat *heat = foresight_heat(&fetcher->foresight, pages.pack.id);
    if (foresight_extend_run(&fetcher->foresight, heat, &pages))
        start_errand(fetcher, pages);
    else
        fetch_window(fetcher, pages.pack, stretch,
                     foresight_note_miss(&fetcher->foresight, heat, stretch));
}

/* Returns whether an errand has been for the pages since. */
static bool note_miss(struct fetcher *fetcher, struct pages pages) {
    pthread_mutex_lock(&fetcher->lock);
    if (!is_on_its_way(fetcher, pages))
        fetch_beyond(fetcher, pages);
    bool has_waited = await_errands(fetcher, pages);
    pthread_mutex_unlock(&fetcher->lock);
    return has_waited;
}

static int obtain(struct fetcher *fetcher, struct pages pages, uint8_t *stored) {
    uint64_t start_ms = clock_ms();
    if (copies_read(fetcher->copies, pages, stored, expect_hit(fetcher, pages, start_ms)) ||
        (note_miss(fetcher, pages) && copies_read(fetcher->copies, pages, stored, false)))
        return 0;
    int error = fetch(fetcher, pages, stored, start_ms);
    if (!error)
        copies_write(fetcher->copies, pages, stored);
    return error;
}

int fetcher_read(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset, void *data,
                 size_t size) {
    uint8_t small[SMALL_READ_BYTES];
    struct buffer large = {0};
    int error = 0;
    for (size_t done = 0, part; !error && done < size; done += part) {
        part = min_u64(size - done, STRETCH_BYTES - (offset + done) % STRETCH_BYTES);
        struct pages pages = pages_around(pack, offset + done, part);
        size_t stored_size = pages_stored_size(pages);
        uint8_t *stored = stored_size <= sizeof small ? small : buffer_reset(&large, stored_size);
        error = stored ? obtain(fetcher, pages, stored) : -ENOMEM;
        if (!error)
            pages_extract(pages, stored, offset + done, (uint8_t *)data + done, part);
    }
    buffer_free(&large);
    return error;
}

/* A copy is read, and not just looked at, so that a damaged one is found while that can be helped.
 */
int fetcher_keep(struct fetcher *fetcher, struct pack_ref pack, uint64_t offset, uint64_t size) {
    struct pages pages = pages_around(pack, offset, size);
    uint8_t *stored = malloc(pages_stored_size(pages));
    int error = stored ? 0 : -ENOMEM;
    if (!error && !copies_read(fetcher->copies, pages, stored, true)) {
        error = fetch(fetcher, pages, stored, clock_ms());
        if (!error && !copies_write(fetcher->copies, pages, stored))
            error = -EDQUOT;
    }
    free(stored);
    return error;
}
