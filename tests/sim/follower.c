/* A later state is identified as soon as it is the present, and judged against the one before. */
#include "tests/sim/follower.h"

#include "tests/sim/disk.h"
#include "tests/sim/hosts.h"
#include "tests/sim/promises.h"
#include "tests/sim/states.h"

enum { LOOKS_FOR_NEWS = 3, READ_ATTEMPTS = 16 };

/* What has been told since the last state that was identified. */
struct tidings {
    uint32_t keys; /* a bit for each */
    bool lacks_deletions, is_rolled_back;
};

static int note_key(void *tidings, const struct silt_item *item) {
    uint32_t key;
    memcpy(&key, item->key.name, sizeof key);
    ((struct tidings *)tidings)->keys |= 1U << key;
    return 0;
}

/* A writer keeps what was the newest state at some moment for a grace period from then on. */
static void restart_grace(struct process *process, const struct world *then) {
    process->began_ms = then->now_ms;
    process->certain = then->certain;
    process->removals = then->removals;
    process->hasty_removals = then->hasty_removals;
}

/* Returns 1 if it has gone on. The present must hold still until then. */
static int advance(struct silt *db, enum silt_look how, struct tidings *tidings) {
    struct process *process = &world.running->process;
    const struct world before = world;
    struct silt_news news;
    int result = silt_look_ahead(db, how, &news);
    if (result == 0 && how == SILT_LOOK_THOROUGHLY)
        restart_grace(process, &before);
    if (result <= 0)
        return result;
    int error = silt_changes(db, news.at, news.since, (struct silt_place){0}, SILT_SCAN_KEYS,
                             note_key, tidings);
    if (!error && process->state && one_in(4) &&
        state_check_all(process->state, db) == WRONG_CONTENTS)
        error = WRONG_CONTENTS;
    if (!error)
        error = silt_advance(news.at);
    silt_snapshot_close(news.at);
    if (error)
        return error == WRONG_CONTENTS ? -EILSEQ : error;
    if (how == SILT_LOOK_THOROUGHLY)
        restart_grace(process, &before);
    tidings->lacks_deletions |= news.lacks_deletions;
    tidings->is_rolled_back |= news.is_rolled_back;
    process->state = 0;
    return 1;
}

static void judge(struct host *host, uint32_t earlier, struct tidings tidings) {
    uint32_t state = host->process.state;
    uint32_t changed = state_changed_keys(earlier, state, true) |
                       (tidings.lacks_deletions ? 0 : state_changed_keys(earlier, state, false));
    promise_follower_found(host, earlier);
    if (tidings.is_rolled_back != state_was_rolled_back(earlier, state) ||
        (!tidings.is_rolled_back && changed & ~tidings.keys))
        world_violate("promise 7: host %c was not told all between states %u and %u", host->name,
                      earlier, state);
    if (state == earlier)
        return;
    world_count(world.depth > 1 ? FOLLOWED_IN_REQUEST : FOLLOWED);
    if (tidings.is_rolled_back)
        world_count(FOLLOWED_ROLLBACK);
    if (host->process.followed_cache && host->process.followed_cache != world.committer.cache)
        world_count(FOLLOWED_ANOTHER_WRITER);
    host->process.followed_cache = world.committer.cache;
}

/* The later state may lose its objects too before it has been read. */
static int follow(struct silt *db, enum silt_look how) {
    struct host *host = world.running;
    uint32_t earlier = host->process.state;
    struct tidings tidings = {0};
    int error = -ESTALE;
    for (int i = 0; error == -ESTALE && i < READ_ATTEMPTS; i++) {
        if (world.formats > host->process.formats && i > 0)
            return error;
        error = advance(db, i ? SILT_LOOK_IF_STALE : how, &tidings);
        error = error >= 0 ? host_identify(db) : error;
    }
    if (!error)
        judge(host, earlier, tidings);
    return error;
}

/* It is not repeated if the network fails. */
static int glance(struct silt *db) {
    const struct process *process = &world.running->process;
    int error = follow(db, SILT_LOOK_BRIEFLY);
    return error == -EREMOTEIO && process->failures && process->state ? 0 : error;
}

static int catch_up(struct silt *db) {
    return follow(db, SILT_LOOK_THOROUGHLY);
}

static int read_all(struct silt *db) {
    const struct process *process = &world.running->process;
    int error = state_check_all(process->state, db);
    for (int i = 0; error == -ESTALE && i < READ_ATTEMPTS; i++) {
        error = follow(db, SILT_LOOK_IF_STALE);
        if (error)
            return error;
        error = state_check_all(process->state, db);
        if (!error)
            world_count(FOLLOWER_CAUGHT_UP);
    }
    return error;
}

/* Only a new file system excuses -ESTALE here. One that knows no state can be judged no further. */
static bool act(struct host *host, const char *name, int (*call)(struct silt *db)) {
    host->process.must_catch_up = true;
    bool has_succeeded = host_call(host, name, call);
    host->process.must_catch_up = false;
    bool is_replaced = world.formats > host->process.formats;
    if (!has_succeeded && is_replaced && host->process.db)
        world_count(FOLLOWER_MET_FORMAT);
    if (!has_succeeded && (is_replaced || !host->process.state))
        host_close(host);
    return has_succeeded;
}

void follower_glance(struct host *host) {
    act(host, "glance", glance);
}

void follower_catch_up(struct host *host) {
    act(host, "catch up", catch_up);
}

void follower_read(struct host *host) {
    act(host, "read and follow", read_all);
}

/* ---- Snapshots ---- */

static int hold_snapshot(struct silt *db) {
    struct process *process = &world.running->process;
    for (uint32_t slot = 0; slot < STATE_SNAPSHOTS; slot++) {
        process->held_state = process->state;
        process->held_slot = slot;
        if (state_has_snapshot(process->state, slot))
            return silt_snapshot_open(db, snapshot_name(slot), &process->held);
    }
    return 0;
}

static int read_snapshot(struct silt *db) {
    struct process *process = &world.running->process;
    for (int i = 0; i < READ_ATTEMPTS; i++) {
        int error =
            state_check_snapshot(process->held_state, process->held_slot, db, process->held);
        if (!error && process->held_state != process->state)
            world_count(FOLLOWER_KEPT_SNAPSHOT);
        if (error != -ESTALE)
            return error;
        if (!state_shares_snapshot(process->held_state, process->state, process->held_slot)) {
            world_count(FOLLOWER_LOST_SNAPSHOT);
            return 0;
        }
        error = follow(db, SILT_LOOK_IF_STALE);
        if (error)
            return error;
    }
    return -ESTALE;
}

void follower_hold_snapshot(struct host *host) {
    act(host, "use a snapshot", host->process.held ? read_snapshot : hold_snapshot);
}

/* ---- The end ---- */

void follower_finish(struct host *host) {
    host->cut_off_until_ms = 0;
    for (int i = 0; i < LOOKS_FOR_NEWS; i++)
        follower_glance(host);
    if (one_in(2))
        disk_empty(host->directory);
    if (host->process.held)
        follower_hold_snapshot(host);
    if (act(host, "read and follow", read_all) && host->process.state != world.certain)
        world_violate("promise 7: host %c has stayed in state %u, and missed %u", host->name,
                      host->process.state, world.certain);
    host_close(host);
}
