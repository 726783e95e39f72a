/* One run: who does what next. It ends in calm, with a compaction and a search for leaks. */
#include "tests/sim/disk.h"
#include "tests/sim/follower.h"
#include "tests/sim/hosts.h"
#include "tests/sim/ledger.h"
#include "tests/sim/network.h"
#include "tests/sim/power.h"
#include "tests/sim/states.h"

enum { STEPS = 20, LONG_STEPS = 120, DEPTH_MAX = 2, PAUSES_MAX = 6, RUNS_PER_FILLING = 100 };
enum { RUNS_PER_ENCRYPTED = 3 };

static uint32_t pauses;

/* ---- Misfortunes ---- */

static void cut_off(struct host *host) {
    host->cut_off_until_ms = world.now_ms + below(3 * (uint64_t)TIMEOUT_MS);
}

static void spoil_copy(struct host *host) {
    char path[PATH_BYTES];
    struct host *running = world.running;
    world.running = NULL;
    if (disk_pick(host->directory, "copies", path))
        disk_spoil_a_file(path);
    world.running = running;
}

static void idle(struct host *host) {
    world.now_ms += below(2 * (uint64_t)GRACE_MS);
    host_tidy(host);
}

/* ---- One step of one host ---- */

static struct manner any_manner(bool takes_over) {
    return (struct manner){.takes_over = takes_over,
                           .has_grace = world.has_grace && !one_in(8),
                           .is_durable_on_host = one_in(4)};
}

static void write_some(struct host *host) {
    for (uint64_t left = 1 + below(4); left > 0; left--)
        host_write(host);
}

static void work(struct host *host) {
    if (state_is_encrypted(host->process.state) && one_in(10)) {
        host_change_passphrases(host);
        return;
    }
    static const struct {
        uint32_t percent;
        void (*act)(struct host *host);
    } acts[] = {{35, write_some},
                {1, host_delete_cache},
                {16, host_sync},
                {4, host_upload},
                {4, host_change_snapshots},
                {3, host_flush},
                {4, host_tidy},
                {4, host_compact},
                {8, host_read_one},
                {3, host_read_all},
                {1, host_verify},
                {4, spoil_copy},
                {2, cut_off},
                {2, idle},
                {4, host_close},
                {5, host_kill}};
    uint64_t choice = below(100);
    int index = 0;
    while (choice >= acts[index].percent)
        choice -= acts[index++].percent;
    acts[index].act(host);
}

static void step_reader(struct host *host) {
    static void (*const acts[])(struct host *) = {host_read_one, host_read_all, host_read_all,
                                                  host_verify,   spoil_copy,    host_close,
                                                  host_close,    host_kill};
    if (host->process.db) {
        acts[below(COUNT_OF(acts))](host);
        return;
    }
    if (one_in(2))
        host_empty_cache(host);
    host_open(host, (struct manner){.is_reader = true, .may_not_list = one_in(2)});
}

static void step_follower(struct host *host) {
    static void (*const acts[])(struct host *) = {
        follower_glance, follower_glance, follower_catch_up,      follower_catch_up,
        follower_read,   follower_read,   follower_hold_snapshot, spoil_copy};
    if (host->is_busy || world_is_violated())
        return;
    if (!host->process.db)
        step_reader(host);
    else if (one_in(20))
        cut_off(host);
    else
        acts[below(COUNT_OF(acts))](host);
    if (!host->process.held)
        follower_hold_snapshot(host);
}

static bool is_anyone_formatting(void) {
    for (const struct host *host = world.hosts; host < world.hosts + WRITING_HOSTS; host++) {
        if (host->is_busy && host->process.origin.phase == FORMATTING)
            return true;
    }
    return false;
}

static void step_writer(struct host *host) {
    if (host->process.db && host->process.is_deposed && one_in(2))
        (one_in(3) ? host_verify : one_in(2) ? host_close : host_kill)(host);
    else if (host->process.db)
        work(host);
    else if (one_in(30) && !is_anyone_formatting())
        host_format(host, any_manner(!one_in(4)));
    else
        host_open(host, any_manner(one_in(world.committer.cache == host->cache ? 8 : 2)));
}

/* Most steps go to the host that wrote last, or a run would be all openings. */
static struct host *pick_host(void) {
    for (struct host *host = world.hosts; host < world.hosts + WRITING_HOSTS; host++) {
        if (host->cache == world.committer.cache && !host->is_busy && !one_in(4))
            return host;
    }
    return &world.hosts[below(FOLLOWING_HOST)];
}

static void step(void) {
    struct host *host = pick_host();
    world.now_ms += below(1000);
    if (one_in(10))
        network_deliver_late();
    if (one_in(3))
        step_follower(&world.hosts[FOLLOWING_HOST]);
    if (host->is_busy || world_is_violated())
        return;
    if (host < world.hosts + WRITING_HOSTS)
        step_writer(host);
    else
        step_reader(host);
}

/* ---- Overlaps ---- */

/* Another host takes over, works, and removes all that it can. */
static void usurp(void) {
    struct host *host = &world.hosts[below(WRITING_HOSTS)];
    if (host->is_busy || world_is_violated())
        return;
    if (host->process.is_deposed)
        host_kill(host);
    if (!host->process.db)
        host_open(host, (struct manner){.takes_over = true});
    if (one_in(4)) { /* it sweeps before its first commit */
        host_tidy(host);
        host_tidy(host);
        return;
    }
    for (uint64_t left = 1 + below(2); left > 0; left--) {
        write_some(host);
        host_sync(host);
    }
    host_compact(host);
    if (one_in(3))
        host_close(host);
}

static void meanwhile(void) {
    const struct process *paused = &world.running->process;
    if (world.depth > DEPTH_MAX || ++pauses > PAUSES_MAX)
        return;
    if (paused->origin.phase == OPENING && !paused->is_reader)
        world_count(CLAIMANT_PAUSED);
    if (one_in(4))
        hosts_audit(false);
    else if (one_in(2))
        usurp();
    else
        for (uint64_t left = 1 + below(8); left > 0; left--)
            step();
}

/* ---- The run ---- */

static uint32_t pick_odds(uint32_t least) {
    return one_in(5) ? 0 : least << below(3);
}

static void begin(void) {
    states_reset();
    ledger_start();
    network_start(meanwhile);
    pauses = 0;
    world.has_power_cuts = one_in(3);
    world.has_grace = one_in(2);
    if (world.encrypts)
        world_count(ENCRYPTED_RUN);
    for (int i = 0; i < HOSTS; i++) {
        struct host *host = &world.hosts[i];
        host->name = (char)('A' + i);
        snprintf(host->directory, sizeof host->directory, "./%c", host->name);
        host_empty_cache(host);
    }
    host_format(&world.hosts[0], (struct manner){.is_sheltered = true});
    ledger_add_foreign_objects();
    world.odds.failure = pick_odds(5);
    world.odds.odd_page = pick_odds(3);
    world.odds.flip = pick_odds(15);
    world.odds.pause = pick_odds(40);
    world.odds.death = pick_odds(80);
}

/* A host that meets faults may die long before its cache is full. */
static void fill_cache(struct host *host, bool is_sheltered) {
    struct manner manner = any_manner(false);
    manner.is_sheltered = is_sheltered;
    host_open(host, manner);
    host_fill_cache(host);
    host->process.is_sheltered = false;
}

static void end_in_calm(void) {
    struct host *last = pick_host();
    last = last < world.hosts + WRITING_HOSTS ? last : world.hosts;
    world.odds = (struct odds){0};
    for (struct host *host = world.hosts; host < world.hosts + FOLLOWING_HOST; host++) {
        host->cut_off_until_ms = 0;
        (one_in(2) ? host_close : host_kill)(host);
    }
    while (network_deliver_late())
        continue;
    /* Its cache may be an old file system's. */
    for (int i = 0; i < 2 && !last->process.db && !world_is_violated(); i++)
        host_open(last, (struct manner){.takes_over = true, .is_sheltered = true});
    for (int i = 0; i < STATE_SNAPSHOTS && world.hosts[FOLLOWING_HOST].process.held; i++)
        host_change_snapshots(last);
    host_compact(last);
    host_close(last);
    follower_finish(&world.hosts[FOLLOWING_HOST]);
    if (world_is_violated())
        return;
    ledger_forget_reads();
    hosts_audit(true);
    if (world.sabotage == SABOTAGE_NONE)
        ledger_check_for_leaks();
}

struct outcome simulate(uint64_t seed, enum sabotage sabotage) {
    world_reset(seed, sabotage);
    world.fills_caches = seed % RUNS_PER_FILLING == 0;
    world.encrypts = seed % RUNS_PER_ENCRYPTED == 0;
    begin();
    if (world.fills_caches)
        fill_cache(&world.hosts[0], seed / RUNS_PER_FILLING % 2);
    for (int left = one_in(16) ? LONG_STEPS : STEPS; left > 0; left--) {
        step();
        if (one_in(50))
            usurp();
    }
    end_in_calm();
    ledger_finish();
    power_forget();
    world.now_ms = 0; /* Check times a test by this clock too, and cannot count to an hour */
    return world.outcome;
}
