/* How far to fetch ahead of reads. Packs are looked at in stretches of 1 MiB.
 *
 * Scattered reads fetch only their own pages. A stretch is fetched whole after a few misses close
 * together, or after so many that it has cost as much. Reading from such a stretch earns credit,
 * which is spent on those that follow. So the guesses cost at most a few times what has been read,
 * and that holds for a walk through a tree, which is dense but not in order.
 *
 * It starts slowly, since many openings are for one file. Finding that takes small reads that lie
 * close together, in tables that were written together, and they are no sign of more to come.
 * Reading it is a run of misses, each of which fetches twice as far ahead as the last. */
#ifndef SILT_BUCKET_FORESIGHT_H
#define SILT_BUCKET_FORESIGHT_H

#include "kv/bucket/pack.h"

enum {
    STRETCH_PAGES = 256,
    STRETCH_BYTES = STRETCH_PAGES * PAGE_PAYLOAD_BYTES,
    PACK_STRETCHES = PACK_MAX_PAGES / STRETCH_PAGES,
    HEAT_SLOTS = 4096,
    RECENT_MISSES = 16,
};

/* What is known of one pack. It is forgotten when another takes its slot. */
struct heat {
    uint64_t key;
    uint64_t renewed_ms;         /* when its copy was last marked as used */
    uint64_t run_end, run_pages; /* where the last miss's fetch ended, and how far ahead that was */
    uint8_t misses[PACK_STRETCHES];
    bool is_fetched[PACK_STRETCHES];
    uint32_t read_bytes[PACK_STRETCHES]; /* since then, up to its size */
};

/* Start it zeroed, but for the limit. */
struct foresight {
    uint64_t window_max;
    uint64_t read_bytes; /* in all */
    uint64_t credit_bytes;
    uint64_t miss_count;
    struct {
        uint64_t key, stretch;
    } recent[RECENT_MISSES];
    struct heat heats[HEAT_SLOTS];
};

struct heat *foresight_heat(struct foresight *foresight, struct pack_id id);

/* Comes first for a miss. If that is part of a run, it returns true with the pages to fetch. */
bool foresight_extend_run(const struct foresight *foresight, struct heat *heat,
                          struct pages *pages);

/* Each returns how many stretches, from this one on, should be at hand. */
uint64_t foresight_note_read(struct foresight *foresight, struct heat *heat, uint64_t stretch,
                             uint64_t bytes);
uint64_t foresight_note_miss(struct foresight *foresight, struct heat *heat, uint64_t stretch);

void foresight_note_fetch(struct foresight *foresight, struct heat *heat, uint64_t stretch);

#endif
