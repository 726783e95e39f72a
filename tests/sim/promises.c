/* `world.certain` only ever moves forward. It is the newest state that a writer has been told is in
 * the bucket, or that anyone has read from there. */
#include "tests/sim/promises.h"

#include "kv/engine/engine.h"
#include "tests/sim/states.h"

enum { LEAST_WAIT_MS = 1000 };

/* The first contact, and a call that follows a timeout at once, give up sooner than others. */
static bool is_excused_timeout(struct process *process) {
    uint64_t waited_ms = world.now_ms - process->call_began_ms;
    if (!process->failures || waited_ms < LEAST_WAIT_MS)
        return false;
    if (waited_ms >= TIMEOUT_MS)
        world_count(TIMED_OUT);
    process->has_timed_out = true;
    return true;
}

static bool may_have_fallen_behind(const struct process *process) {
    if (world.formats == process->formats && world.now_ms - process->began_ms < GRACE_MS)
        return world.hasty_removals > process->hasty_removals;
    return world.removals > process->removals;
}

/* A cache directory does not pass to a new file system while it has work for the old one. */
static bool is_excused(struct host *host, int error) {
    struct process *process = &host->process;
    bool is_opening = process->origin.phase <= OPENING;
    if (error == -EXDEV && is_opening && world.formats > host->formats) {
        world_count(OLD_CACHE_REFUSED);
        return true;
    }
    if (error == -ESTALE && (is_opening || process->must_catch_up) &&
        world.formats > process->formats)
        return true;
    if (error == -EREMOTEIO)
        return is_excused_timeout(process);
    if (error == -ESTALE && process->is_reader && !process->must_catch_up &&
        may_have_fallen_behind(process)) {
        world_count(READER_FELL_BEHIND);
        return true;
    }
    if (error == -EBUSY && is_opening && process->may_be_refused) {
        world_count(SECOND_WRITER_REFUSED);
        return true;
    }
    if ((error == -EIO || error == -EROFS || error == -ESTALE) && process->is_deposed) {
        world_count(DEPOSED_WRITER_REFUSED);
        return true;
    }
    return false;
}

bool promise_result(struct host *host, const char *call, int error) {
    struct process *process = &host->process;
    if (process->death != ALIVE || world_is_violated())
        return false;
    world_note(call, "returned", error);
    if (error == WRONG_CONTENTS)
        world_violate("promise 5: %s on host %c found wrong contents", call, host->name);
    else if (error && !is_excused(host, error))
        world_violate("promise 4: %s on host %c failed for no good reason, with %s: %s", call,
                      host->name, strerror(-error), process->said.text);
    else if (process->db && process->db->storage->needs_check)
        world_violate("promise 4: %s on host %c marked the store as damaged: %s", call, host->name,
                      process->said.text);
    return !error && !world_is_violated();
}

static void become_certain(const struct host *host, uint32_t state) {
    if (state_covers(state, world.certain))
        world.certain = state;
    else if (!state_covers(world.certain, state))
        world_violate("promise 3: host %c has state %u in the bucket, and another has had %u",
                      host->name, state, world.certain);
}

void promise_synced(struct host *host) {
    host->is_uprooted &= host->kept == host->process.state;
    host->kept = host->synced = host->process.state;
}

void promise_uploaded(struct host *host) {
    struct process *process = &host->process;
    promise_synced(host);
    if (process->is_deposed && process->state > process->deposed_at)
        world_violate("promise 3: host %c acknowledged state %u, written after a takeover",
                      host->name, process->state);
    become_certain(host, process->state);
    if (process->has_timed_out)
        world_count(SYNCED_AFTER_TIMEOUT);
    process->has_timed_out = false;
}

static void check_covers_certain(const struct host *host, uint32_t state) {
    if (!state_covers(state, host->process.certain))
        world_violate("promise 1: host %c found state %u, which lacks %u", host->name, state,
                      host->process.certain);
}

void promise_reader_found(struct host *host, uint32_t state) {
    check_covers_certain(host, state);
    become_certain(host, state);
}

void promise_follower_found(struct host *host, uint32_t earlier) {
    if (!state_follows(host->process.state, earlier))
        world_violate("promise 7: host %c went from state %u to %u", host->name, earlier,
                      host->process.state);
    promise_reader_found(host, host->process.state);
}

/* A state that comes from the cache directory need not be in the bucket yet. */
void promise_writer_found(struct host *host, uint32_t state) {
    check_covers_certain(host, state);
    if (host->kept && !host->is_superseded && !state_follows(state, host->kept))
        world_violate("promise 2: host %c had state %u, and came back with %u", host->name,
                      host->kept, state);
    if (!host->kept)
        become_certain(host, state);
    else if (!host->is_superseded && !state_covers(world.certain, state))
        world_count(RESUMED_WITH_UNSENT_WORK);
    if (world.committer.process == host->process.origin.process)
        world.tenure = STILL_WRITING;
}
