/* A step does each kind of work that is due, once, so that none can keep another waiting for ever.
 */
#include "kv/bucket/shipper.h"

#include <errno.h>
#include <stdlib.h>

#include "kv/bucket/round.h"
#include "kv/bucket/spool.h"

enum {
    INTERVAL_MAX_MS = 500,
    LOOKS_IN_COMMIT = 10,
    LULLS_IN_COMMIT = 5,
    POLL_NS = 50000000,
    REST_MS = 2000, /* after a failure, unless somebody is waiting */
    COLLECTOR_REST_MS = 60000,
    IDLE_MS = 500,
    CLOSING_STEPS = 8,
};

/* ---- Steps ---- */

struct agenda {
    bool is_awaited, needs_commit, is_piling_up, is_all_sent;
    uint64_t room, tidying; /* requests that are open, or 0 */
};

static uint32_t interval_of(const struct bucket *bucket) {
    return (uint32_t)min_u64(divide_up(bucket->settings.commit_ms, LOOKS_IN_COMMIT),
                             INTERVAL_MAX_MS);
}

static uint64_t open_request(const struct bucket *bucket, enum goal goal) {
    return bucket->wanted[goal] > bucket->done[goal] ? bucket->wanted[goal] : 0;
}

/* Needs the lock. Changes wait while more keep coming, but only so long that the next look is still
 * in time. A log is soon replaced by tables, so the cheapest moment is just after one has been. */
static bool has_waited_enough(struct bucket *bucket) {
    struct shipper *shipper = bucket->shipper;
    uint64_t now_ms = clock_ms(), interval_ms = interval_of(bucket);
    if (shipper->seen_changes != bucket->changes) {
        shipper->seen_changes = bucket->changes;
        shipper->seen_ms = now_ms;
    }
    uint64_t lead_ms = bucket->has_dropped_log ? bucket->settings.commit_ms / 2 : 2 * interval_ms;
    return now_ms + lead_ms >= bucket->unsent_since_ms + bucket->settings.commit_ms ||
           now_ms >= shipper->seen_ms + bucket->settings.commit_ms / LULLS_IN_COMMIT;
}

static struct agenda read_agenda(struct bucket *bucket) {
    pthread_mutex_lock(&bucket->lock);
    bool is_all_sent = bucket->done[GOAL_COMMIT] == bucket->changes;
    struct agenda agenda = {.is_awaited = bucket->shipper->is_awaited,
                            .needs_commit = open_request(bucket, GOAL_COMMIT) ||
                                            (!is_all_sent && has_waited_enough(bucket)) ||
                                            bucket->shipper->leaves_waste,
                            .is_piling_up = cargo_is_piling_up(bucket),
                            .is_all_sent = is_all_sent,
                            .room = open_request(bucket, GOAL_ROOM),
                            .tidying = open_request(bucket, GOAL_TIDY)};
    bucket->shipper->is_awaited = bucket->has_dropped_log = false;
    pthread_mutex_unlock(&bucket->lock);
    return agenda;
}

/* A spool that is too full for its state can only be emptied by a commit. */
static int make_room(struct bucket *bucket, uint64_t request) {
    int error = round_ship_ahead(bucket, CARGO_ALL);
    if (error == -ENOSPC)
        error = round_commit(bucket);
    if (!error)
        shipper_reach(bucket, GOAL_ROOM, request);
    return error;
}

/* These return 1 if they have done something. */

static int ship(struct bucket *bucket, struct agenda agenda) {
    if (bucket->chain.unconfirmed.size) {
        int error = round_land(bucket);
        return error ? error : 1;
    }
    int error = 0;
    if (agenda.needs_commit)
        error = round_commit(bucket);
    else if (agenda.is_piling_up && !agenda.room)
        error = round_ship_ahead(bucket, CARGO_EARLY);
    if (!error && agenda.room && !bucket->shipper->has_signed_off)
        error = make_room(bucket, agenda.room);
    return error ? error : agenda.needs_commit || agenda.is_piling_up || agenda.room;
}

static int collect(struct bucket *bucket, struct agenda agenda) {
    struct shipper *shipper = bucket->shipper;
    if (agenda.tidying > shipper->tidying) {
        shipper->tidying = agenda.tidying;
        collector_sweep_again(&shipper->collector);
    }
    if (!agenda.is_awaited && clock_ms() < shipper->collector_rest_until_ms)
        return 0;
    int result = collector_step(&shipper->collector, bucket, agenda.tidying);
    shipper->collector_rest_until_ms = result < 0 ? clock_ms() + COLLECTOR_REST_MS : 0;
    if (result == 0 && agenda.tidying && !shipper->leaves_waste)
        shipper_reach(bucket, GOAL_TIDY, agenda.tidying);
    return result;
}

/* A state that is current lets a later writer see that nothing was left unsent. */
static int step(struct bucket *bucket) {
    struct shipper *shipper = bucket->shipper;
    if (bucket->storage.failed || shipper->has_signed_off)
        return bucket->storage.failed ? -EIO : 0;
    struct agenda agenda = read_agenda(bucket);
    if (!agenda.is_awaited && clock_ms() < shipper->rest_until_ms)
        return 0;
    spool_mend(bucket);
    int shipped = ship(bucket, agenda);
    if (shipped < 0) {
        shipper->rest_until_ms = shipped == -EAGAIN ? 0 : clock_ms() + REST_MS;
        return shipped == -EAGAIN ? 1 : shipped;
    }
    shipper->rest_until_ms = 0;
    if (shipper->has_signed_off)
        return 0;
    if (!shipped && agenda.is_all_sent && shipper->is_state_stale &&
        clock_ms() >= shipper->landed_ms + IDLE_MS)
        shipper->is_state_stale = spool_save_again(bucket) != 0;
    int collected = collect(bucket, agenda);
    return shipped ? 1 : collected;
}

static bool thread_step(void *bucket) {
    return step(bucket) > 0;
}

int shipper_start(struct bucket *bucket) {
    struct shipper *shipper = malloc(sizeof *shipper);
    if (!shipper)
        return -ENOMEM;
    *shipper = (struct shipper){
        .next_pack = {.epoch = bucket->chain.epoch, .nonce = bucket->chain.author.nonce},
        .collector.next_commit = bucket->chain.base,
        .needs_root = true};
    bucket->shipper = shipper;
    return bucket->settings.has_threads ? worker_start("silt-upload", thread_step, bucket,
                                                       interval_of(bucket), &shipper->thread)
                                        : 0;
}

void shipper_stop(struct bucket *bucket) {
    if (!bucket->shipper)
        return;
    worker_stop(bucket->shipper->thread);
    collector_destroy(&bucket->shipper->collector);
    free(bucket->shipper);
    bucket->shipper = NULL;
}

void shipper_wake(struct bucket *bucket) {
    if (bucket->shipper->thread)
        worker_kick(bucket->shipper->thread);
    else
        step(bucket);
}

/* ---- Waiting. These need the lock, and let go of it meanwhile. ---- */

static int take_turn(struct bucket *bucket, uint64_t start_ms, bool may_outlast_timeout) {
    const struct bucket_settings *settings = &bucket->settings;
    bool has_thread = bucket->shipper->thread != NULL;
    bucket->shipper->is_awaited = true;
    if (has_thread)
        clock_condition_wait(&bucket->progress, &bucket->lock, clock_ns() + POLL_NS);
    pthread_mutex_unlock(&bucket->lock);
    int result = has_thread ? 0 : step(bucket);
    if (has_thread && clock_ms() >= remote_deadline_ms(bucket->remote, start_ms, true) &&
        !(may_outlast_timeout && settings->keeps_waiting &&
          settings->keeps_waiting(settings->context)))
        result = remote_give_up(bucket->remote);
    pthread_mutex_lock(&bucket->lock);
    return result < 0 ? result : 0;
}

/* `bytes` is for GOAL_ROOM. */
static bool is_reached(const struct bucket *bucket, enum goal goal, uint64_t count,
                       uint64_t bytes) {
    return bucket->done[goal] >= count ||
           (goal == GOAL_ROOM && bucket->charged_bytes + bytes <= spool_limit_bytes(bucket));
}

static int await(struct bucket *bucket, enum goal goal, uint64_t count, uint64_t bytes) {
    uint64_t start_ms = clock_ms();
    int error = 0;
    if (!is_reached(bucket, goal, count, bytes)) {
        bucket->wanted[goal] = max_u64(bucket->wanted[goal], count);
        bucket->shipper->is_awaited = true;
        worker_kick(bucket->shipper->thread);
    }
    while (!error && !bucket->storage.failed && !is_reached(bucket, goal, count, bytes))
        error = take_turn(bucket, start_ms, goal == GOAL_ROOM);
    if (bucket->storage.failed)
        return -EIO;
    return is_reached(bucket, goal, count, bytes) ? 0 : error;
}

int shipper_await_changes(struct bucket *bucket) {
    pthread_mutex_lock(&bucket->lock);
    int error = await(bucket, GOAL_COMMIT, bucket->changes, 0);
    pthread_mutex_unlock(&bucket->lock);
    return error;
}

/* The request is made together with a change, so a root comes first and judges every pack. */
int shipper_await_tidiness(struct bucket *bucket) {
    pthread_mutex_lock(&bucket->lock);
    bucket_note_change(bucket);
    bucket->wanted[GOAL_COMMIT] = bucket->changes;
    int error = await(bucket, GOAL_TIDY, bucket->wanted[GOAL_TIDY] + 1, 0);
    pthread_mutex_unlock(&bucket->lock);
    return error;
}

int shipper_await_room(struct bucket *bucket, uint64_t bytes) {
    pthread_mutex_lock(&bucket->lock);
    int error = await(bucket, GOAL_ROOM, bucket->wanted[GOAL_ROOM] + 1, bytes);
    pthread_mutex_unlock(&bucket->lock);
    return error;
}

/* What garbage is left is the next writer's. */
int shipper_sign_off(struct bucket *bucket) {
    struct shipper *shipper = bucket->shipper;
    pthread_mutex_lock(&bucket->lock);
    bucket->signs_off = true;
    bucket_note_change(bucket);
    int error = await(bucket, GOAL_COMMIT, bucket->changes, 0);
    pthread_mutex_unlock(&bucket->lock);
    if (error)
        return error;
    worker_stop(shipper->thread);
    shipper->thread = NULL;
    remote_hurry(bucket->remote);
    for (int i = 0; i < CLOSING_STEPS && collector_step(&shipper->collector, bucket, false) > 0;)
        i++;
    return 0;
}
