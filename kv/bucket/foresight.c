/* Earning credit, and spending it. */
#include "kv/bucket/foresight.h"

enum {
    NEAR_MISSES = 2,  /* before this one, in or beside its stretch */
    MANY_MISSES = 16, /* ever, in one stretch */
    CREDIT_FACTOR = 3,
    CREDIT_WINDOWS = 2, /* the most that can be saved up */

    START_BYTES = 4 << 20, /* the start is over once this much has been read */
    START_MISSES = 48,     /* before which, at the start, near misses mean nothing */
    RUN_MAX_PAGES = STRETCH_PAGES / 2,
    READ_DIVISOR = 2, /* of all that has been read, for the widest window */
};

/* One writer's packs follow each other through the slots. */
struct heat *foresight_heat(struct foresight *foresight, struct pack_id id) {
    uint64_t key = id.nonce + id.serial;
    struct heat *heat = &foresight->heats[key % HEAT_SLOTS];
    if (heat->key != key)
        *heat = (struct heat){.key = key};
    return heat;
}

static uint64_t window_of(const struct foresight *foresight) {
    uint64_t bytes = min_u64(foresight->credit_bytes, foresight->read_bytes / READ_DIVISOR);
    return min_u64(bytes / STRETCH_BYTES, foresight->window_max);
}

/* Reading the same bytes over and over soon earns nothing. */
uint64_t foresight_note_read(struct foresight *foresight, struct heat *heat, uint64_t stretch,
                             uint64_t bytes) {
    foresight->read_bytes += bytes;
    if (!heat->is_fetched[stretch])
        return 0;
    bool is_first = heat->read_bytes[stretch] == 0;
    bytes = min_u64(bytes, STRETCH_BYTES - heat->read_bytes[stretch]);
    heat->read_bytes[stretch] += (uint32_t)bytes;
    foresight->credit_bytes = min_u64(foresight->credit_bytes + CREDIT_FACTOR * bytes,
                                      CREDIT_WINDOWS * foresight->window_max * STRETCH_BYTES);
    return is_first ? window_of(foresight) : 0;
}

void foresight_note_fetch(struct foresight *foresight, struct heat *heat, uint64_t stretch) {
    heat->is_fetched[stretch] = true;
    foresight->credit_bytes -= min_u64(foresight->credit_bytes, STRETCH_BYTES);
}

static bool is_starting(const struct foresight *foresight) {
    return foresight->read_bytes < START_BYTES;
}

/* A file's chunks are only roughly in order, so a run takes in the gaps that it skips. */
bool foresight_extend_run(const struct foresight *foresight, struct heat *heat,
                          struct pages *pages) {
    bool goes_on = is_starting(foresight) && heat->run_end && heat->run_end < pages->end &&
                   pages->first <= heat->run_end + heat->run_pages;
    uint64_t doubled = 2 * max_u64(heat->run_pages, pages->end - pages->first);
    heat->run_pages = goes_on ? min_u64(doubled, RUN_MAX_PAGES) : 0;
    pages->first = goes_on ? min_u64(pages->first, heat->run_end) : pages->first;
    pages->end = heat->run_end =
        min_u64(pages->end + heat->run_pages, divide_up(pages->pack.size, PAGE_PAYLOAD_BYTES));
    return goes_on;
}

static bool has_near_misses(struct foresight *foresight, uint64_t key, uint64_t stretch) {
    uint32_t count = 0;
    for (size_t i = 0; i < min_u64(foresight->miss_count, RECENT_MISSES); i++)
        count += foresight->recent[i].key == key && foresight->recent[i].stretch + 1 - stretch <= 2;
    size_t place = foresight->miss_count++ % RECENT_MISSES;
    foresight->recent[place].key = key;
    foresight->recent[place].stretch = stretch;
    return count >= NEAR_MISSES &&
           (!is_starting(foresight) || foresight->miss_count > START_MISSES);
}

uint64_t foresight_note_miss(struct foresight *foresight, struct heat *heat, uint64_t stretch) {
    if (heat->is_fetched[stretch]) /* so the copy has been evicted */
        *heat = (struct heat){.key = heat->key};
    if (heat->misses[stretch] < MANY_MISSES)
        heat->misses[stretch]++;
    bool is_dense =
        has_near_misses(foresight, heat->key, stretch) || heat->misses[stretch] == MANY_MISSES;
    return max_u64(window_of(foresight), is_dense);
}
