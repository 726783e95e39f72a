/* Dropping a page waits for its read, so reads cannot be held up until that is over. Those that
 * come meanwhile are served, and the pages are dropped again. */
#include "fs/kernel/read_gate.h"

#include "kv/base/worker.h"

/* A notice may itself be waiting for the read. Neither limit can leave anything stale, since pages
 * are dropped once more after the switch. */
enum { DROP_ATTEMPTS = 8, HOLD_MAX_NS = 1000000000 };

void read_gate_init(struct read_gate *gate) {
    *gate = (struct read_gate){.lock = PTHREAD_MUTEX_INITIALIZER};
    clock_condition_init(&gate->changed);
}

void read_gate_close(struct read_gate *gate) {
    gate->is_closed = true;
}

void read_gate_open(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    gate->is_closed = false;
    number_map_free(&gate->held);
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}

bool read_gate_drop(struct read_gate *gate, struct notifier *notifier, uint64_t ino) {
    bool is_known = true;
    pthread_mutex_lock(&gate->lock);
    gate->was_read = !bitmap_has(&gate->held, ino);
    gate->dropping = ino;
    for (int i = 0; gate->was_read && i < DROP_ATTEMPTS; i++) {
        gate->was_read = false;
        pthread_mutex_unlock(&gate->lock);
        is_known = notifier_invalidate(notifier, ino, 0, 0);
        pthread_mutex_lock(&gate->lock);
    }
    gate->dropping = 0;
    if (gate->is_closed)
        bitmap_add(&gate->held, ino);
    pthread_mutex_unlock(&gate->lock);
    return is_known;
}

void read_gate_unsettle(struct read_gate *gate) {
    gate->unsettled++;
}

void read_gate_settle(struct read_gate *gate, uint64_t switches) {
    pthread_mutex_lock(&gate->lock);
    gate->unsettled -= switches;
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}

/* Needs the lock. An inode number of 0 stands for a read that is leaving. */
static bool must_wait(const struct read_gate *gate, uint64_t ino) {
    return ino ? bitmap_has(&gate->held, ino) : gate->unsettled > 0;
}

static void hold(struct read_gate *gate, struct loop *loop, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    gate->was_read |= ino && ino == gate->dropping;
    if (must_wait(gate, ino)) {
        loop_step_aside(loop);
        uint64_t deadline_ns = clock_ns() + HOLD_MAX_NS;
        while (must_wait(gate, ino) &&
               !clock_condition_wait(&gate->changed, &gate->lock, deadline_ns))
            continue;
        loop_step_back(loop);
    }
    pthread_mutex_unlock(&gate->lock);
}

void read_gate_enter(struct read_gate *gate, struct loop *loop, uint64_t ino) {
    if (gate->is_closed)
        hold(gate, loop, ino);
}

void read_gate_leave(struct read_gate *gate, struct loop *loop) {
    if (gate->unsettled)
        hold(gate, loop, 0);
}
