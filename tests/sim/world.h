/* What the parts of the simulation share. There is one world at a time, because the wrapped calls
 * of the C library have no other way to find it. */
#ifndef SILTFS_SIM_WORLD_H
#define SILTFS_SIM_WORLD_H

#include "tests/sim/simulation.h"
#include "tests/support/store.h"

enum { TIMEOUT_MS = 30000, GRACE_MS = 600000, PATH_BYTES = 512 };

/* After the writers come a reader, a follower, and the simulation's own host, for readers that meet
 * no faults. */
enum { WRITING_HOSTS = 3, FOLLOWING_HOST = 4, HOSTS = 6 };

enum phase { FORMATTING, OPENING, WORKING, CLOSING };

/* Who made a request. It outlives the process, as a late request does. */
struct origin {
    uint32_t process;
    uint32_t cache;
    enum phase phase;
    bool takes_over;
    bool has_grace;
};

enum death { ALIVE, KILLED, POWER_CUT, HOST_LOST };

/* From opening to closing. The dead go on until their call returns, but can change nothing. */
struct process {
    struct origin origin;
    struct silt *db;
    bool is_reader;
    bool may_not_list;
    bool is_durable_on_host;
    bool is_sheltered; /* from faults and pauses */
    bool is_filling;   /* its cache, with large values */
    enum death death;

    uint32_t state;   /* what it must read */
    uint32_t attempt; /* the same, or what the call under way may lead to */

    bool is_deposed;     /* another has made a commit since its last */
    uint32_t deposed_at; /* its attempt at that moment */
    uint32_t claims;     /* commits that it has made */
    bool has_timed_out;

    /* Of a follower. */
    struct silt_snapshot *held; /* or null */
    uint32_t held_state, held_slot;
    uint32_t followed_cache; /* the writer's, when it last went on */

    /* As they were when it began, or for a follower when it last caught up. */
    uint64_t began_ms;
    uint32_t certain;
    uint64_t removals, hasty_removals, formats;

    /* Of the call under way. */
    uint64_t call_began_ms;
    uint32_t creates, failures;
    bool has_seen_flip;
    bool may_be_refused;
    bool must_catch_up;
    struct transcript said;
};

struct host {
    char name;
    char directory[PATH_BYTES];
    struct process process;
    bool is_busy; /* in a call */
    uint64_t cut_off_until_ms;

    /* Of the cache directory. */
    uint32_t cache;     /* a new number whenever it is emptied */
    uint64_t formats;   /* the world's, as it was then */
    uint32_t kept;      /* it must hold at least this state */
    uint32_t synced;    /* and this one after a power cut */
    bool is_superseded; /* a commit has come from elsewhere since a writer last opened with it */
    bool is_uprooted;   /* deleted under its writer, which has written nothing since */
    bool has_said_unsent;
};

/* One in so many, and 0 is never. Each run has its own. */
struct odds {
    uint32_t failure, odd_page, flip, pause, death;
};

struct world {
    uint64_t random;
    uint64_t now_ms;
    enum sabotage sabotage;
    struct odds odds;
    bool has_power_cuts;
    bool has_grace;
    bool fills_caches;
    bool encrypts; /* its first file system, and most of the later ones */
    struct outcome outcome;

    struct sim_objects *objects;
    struct host hosts[HOSTS];
    struct host *running; /* whose call this is, or null */
    uint32_t depth;       /* of calls within calls */
    uint32_t serial;      /* for processes and caches */

    uint32_t certain;        /* a state that the bucket must cover from now on */
    struct origin committer; /* of the newest commit */
    enum { STILL_WRITING, PERHAPS_SIGNED_OFF, SIGNED_OFF } tenure;
    uint64_t removals, hasty_removals; /* the second by those who give no grace */
    uint64_t formats;                  /* commits that have been made in formatting */
};

extern struct world world;

static inline uint64_t below(uint64_t limit) {
    return random_below(&world.random, limit);
}

static inline bool one_in(uint64_t odds) {
    return odds && random_one_in(&world.random, odds);
}

static inline bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

void world_reset(uint64_t seed, enum sabotage sabotage);
void world_count(enum event event);

/* Adds to the digest and the trace. */
void world_note(const char *what, const char *detail, int64_t result);

/* Keeps the first violation, and ends the run by killing every process. */
__attribute__((format(printf, 1, 2))) void world_violate(const char *format, ...);
bool world_is_violated(void);

/* Whether the running process, if there is one, may meet a fault now. */
bool world_is_hostile(void);
bool world_running_is_dead(void);

void world_kill(struct host *host, enum event how);

#endif
