/* Dropping a page waits for its read, so reads cannot be held up until that is over. Before a
 * switch, those that come meanwhile are served, and the pages are dropped again. After it, they
 * wait until the notice is seen to be waiting for them. */
#include "fs/kernel/read_gate.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kv/base/worker.h"

/* A notice about something else may itself be waiting for the read. Neither limit can leave
 * anything stale, since pages are dropped once more after the switch. */
enum { DROP_ATTEMPTS = 8, HOLD_MAX_NS = 1000000000 };

enum { RECHECK_NS = 200000, PATH_BYTES = 64, STAT_BYTES = 64 };

enum progress { UNTOLD = 1, BEING_TOLD, TOLD, NOT_IN_KERNEL };

void read_gate_init(struct read_gate *gate) {
    *gate = (struct read_gate){.lock = PTHREAD_MUTEX_INITIALIZER};
    clock_condition_init(&gate->changed);
}

/* ---- Notices ---- */

/* Needs the lock, and lets go of it meanwhile. */
static bool drop_pages(struct read_gate *gate, struct notifier *notifier, uint64_t ino) {
    gate->drop = (struct page_drop){.thread = gettid(), .refused_start = UINT64_MAX};
    gate->dropping = ino;
    pthread_mutex_unlock(&gate->lock);
    bool is_known = notifier_invalidate(notifier, ino, 0, 0);
    pthread_mutex_lock(&gate->lock);
    gate->dropping = 0;
    return is_known;
}

/* Needs the lock. */
static bool is_told(const struct read_gate *gate, uint64_t ino) {
    return number_map_get(&gate->progress, ino) == TOLD && !gate->progress.failed;
}

/* Needs the lock. Another switch may change the file again meanwhile. */
static bool drop_old_pages(struct read_gate *gate, struct notifier *notifier, uint64_t ino) {
    if (is_told(gate, ino))
        return true;
    if (number_map_get(&gate->progress, ino))
        number_map_set(&gate->progress, ino, BEING_TOLD);
    bool is_known = drop_pages(gate, notifier, ino);
    if (number_map_get(&gate->progress, ino) == BEING_TOLD)
        number_map_set(&gate->progress, ino, is_known ? TOLD : NOT_IN_KERNEL);
    return is_known;
}

bool read_gate_drop(struct read_gate *gate, struct notifier *notifier, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    bool is_known = true, has_pages = !bitmap_has(&gate->held, ino);
    for (int i = 0; gate->is_closed && has_pages && i < DROP_ATTEMPTS; i++) {
        is_known = drop_pages(gate, notifier, ino);
        has_pages = gate->drop.was_read;
    }
    if (gate->is_closed)
        bitmap_add(&gate->held, ino);
    else
        is_known = drop_old_pages(gate, notifier, ino);
    pthread_mutex_unlock(&gate->lock);
    return is_known;
}

bool read_gate_tell(struct read_gate *gate, struct notifier *notifier, uint64_t ino,
                    bool with_data) {
    pthread_mutex_lock(&gate->lock);
    bool is_known = with_data ? drop_old_pages(gate, notifier, ino) : is_told(gate, ino);
    pthread_mutex_unlock(&gate->lock);
    return is_known || (!with_data && notifier_inode_changed(notifier, ino, false));
}

/* ---- Switching ---- */

void read_gate_close(struct read_gate *gate) {
    gate->is_closed = true;
}

void read_gate_unsettle(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    gate->unsettled++;
    gate->is_switching = true;
    pthread_mutex_unlock(&gate->lock);
}

void read_gate_add_changed(struct read_gate *gate, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    number_map_set(&gate->progress, ino, UNTOLD);
    pthread_mutex_unlock(&gate->lock);
}

void read_gate_open(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    gate->is_closed = gate->is_switching = false;
    number_map_free(&gate->held);
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}

/* Needs the lock. */
static bool awaits_notice(const struct read_gate *gate, uint64_t ino) {
    uint64_t progress = number_map_get(&gate->progress, ino);
    return progress == UNTOLD || progress == BEING_TOLD || gate->progress.failed;
}

bool read_gate_awaits_notice(struct read_gate *gate, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    bool awaits = awaits_notice(gate, ino);
    pthread_mutex_unlock(&gate->lock);
    return awaits;
}

void read_gate_settle(struct read_gate *gate, uint64_t switches) {
    pthread_mutex_lock(&gate->lock);
    gate->unsettled -= switches;
    if (gate->unsettled == 0)
        number_map_free(&gate->progress);
    pthread_mutex_unlock(&gate->lock);
}

/* ---- Reading ---- */

void read_gate_enter(struct read_gate *gate, struct loop *loop, uint64_t ino) {
    if (!gate->is_closed)
        return;
    pthread_mutex_lock(&gate->lock);
    gate->drop.was_read |= ino == gate->dropping;
    if (bitmap_has(&gate->held, ino)) {
        loop_step_aside(loop);
        uint64_t deadline_ns = clock_ns() + HOLD_MAX_NS;
        while (bitmap_has(&gate->held, ino) &&
               !clock_condition_wait(&gate->changed, &gate->lock, deadline_ns))
            continue;
        loop_step_back(loop);
    }
    pthread_mutex_unlock(&gate->lock);
}

/* A notice deals with the attributes first, and then sleeps on a page in the state D. */
static bool is_asleep_in_kernel(pid_t thread) {
    char path[PATH_BYTES], stat[STAT_BYTES] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", (int)thread);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_asleep = read(fd, stat, sizeof stat - 1) > 0 && strstr(stat, ") D ");
    close(fd);
    return is_asleep;
}

/* Needs the lock. */
static bool must_wait(const struct read_gate *gate, const struct gated_read *read) {
    if (gate->is_switching)
        return true;
    if (read->ino != gate->dropping)
        return awaits_notice(gate, read->ino);
    return (read->reveals_shrinking || awaits_notice(gate, read->ino)) &&
           !is_asleep_in_kernel(gate->drop.thread);
}

/* Needs the lock. A page has one read at a time, so one that overlaps a refused read is later. */
static bool must_refuse(struct read_gate *gate, const struct gated_read *read) {
    struct page_drop *drop = &gate->drop;
    if (read->ino != gate->dropping)
        return awaits_notice(gate, read->ino);
    if (read->start < drop->refused_end && read->end > drop->refused_start)
        return false;
    drop->refused_start = min_u64(drop->refused_start, read->start);
    drop->refused_end = max_u64(drop->refused_end, read->end);
    return true;
}

int read_gate_leave(struct read_gate *gate, struct loop *loop, const struct gated_read *read) {
    if (!gate->unsettled && read->ino != gate->dropping)
        return 0;
    pthread_mutex_lock(&gate->lock);
    if (must_wait(gate, read)) {
        loop_step_aside(loop);
        uint64_t deadline_ns = clock_ns() + HOLD_MAX_NS;
        do
            clock_condition_wait(&gate->changed, &gate->lock, clock_ns() + RECHECK_NS);
        while (must_wait(gate, read) && clock_ns() < deadline_ns);
        loop_step_back(loop);
    }
    bool is_refused = read->reveals_shrinking && must_refuse(gate, read);
    pthread_mutex_unlock(&gate->lock);
    return is_refused ? -ESTALE : 0;
}
