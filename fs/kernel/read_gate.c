/* Dropping a page waits for its read, so reads cannot be held up until that is over. Before a
 * switch, those that come meanwhile are served, and the pages are dropped again. After it, they
 * wait until the notice is seen to be waiting for them. */
#include "fs/kernel/read_gate.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/worker.h"

/* A notice about something else may itself be waiting for a read that is held. Neither limit can
 * leave anything stale, since pages are dropped once more after the switch. */
enum { DROP_ATTEMPTS = 8, HOLD_MAX_NS = 1000000000 };

enum { RECHECK_NS = 200000, PATH_BYTES = 64, STAT_BYTES = 64 };

enum telling { UNTOLD = 1, SIZE_DROPPED, BEING_TOLD, TOLD, NOT_IN_KERNEL };

void read_gate_init(struct read_gate *gate, const struct filesystem *fs,
                    struct notifier *notifier) {
    *gate = (struct read_gate){.fs = fs, .notifier = notifier, .lock = PTHREAD_MUTEX_INITIALIZER};
    clock_condition_init(&gate->changed);
}

void read_gate_free(struct read_gate *gate) {
    number_map_free(&gate->held);
    number_map_free(&gate->progress);
    buffer_free(&gate->untold);
}

/* ---- Notices. Any may wait for a read, so none is sent with the lock held. ---- */

/* The next four need the lock. */
static void await_turn(struct read_gate *gate) {
    while (gate->dropping)
        pthread_cond_wait(&gate->changed, &gate->lock);
}

static bool drop_pages(struct read_gate *gate, uint64_t ino) {
    await_turn(gate);
    gate->drop = (struct page_drop){.thread = gettid()};
    gate->dropping = ino;
    pthread_mutex_unlock(&gate->lock);
    bool is_known = notifier_invalidate(gate->notifier, ino, 0, 0);
    pthread_mutex_lock(&gate->lock);
    gate->dropping = 0;
    gate->notice_ns = clock_ns();
    pthread_cond_broadcast(&gate->changed);
    return is_known;
}

/* Another switch may change the file again meanwhile. */
static bool drop_old_pages(struct read_gate *gate, uint64_t ino) {
    if (number_map_get(&gate->progress, ino))
        number_map_set(&gate->progress, ino, BEING_TOLD);
    bool is_known = drop_pages(gate, ino);
    if (number_map_get(&gate->progress, ino) == BEING_TOLD)
        number_map_set(&gate->progress, ino, is_known ? TOLD : NOT_IN_KERNEL);
    return is_known;
}

/* A switch that comes meanwhile may come after the notice. */
static bool drop_size(struct read_gate *gate, uint64_t ino) {
    uint64_t changes = gate->changes;
    pthread_mutex_unlock(&gate->lock);
    bool is_known = notifier_inode_changed(gate->notifier, ino, false);
    pthread_mutex_lock(&gate->lock);
    gate->notice_ns = clock_ns();
    if (changes == gate->changes && number_map_get(&gate->progress, ino) == UNTOLD)
        number_map_set(&gate->progress, ino, SIZE_DROPPED);
    return is_known;
}

static bool tell(struct read_gate *gate, uint64_t ino, bool with_data) {
    pthread_mutex_lock(&gate->lock);
    await_turn(gate);
    bool is_known = number_map_get(&gate->progress, ino) == TOLD && !gate->progress.failed;
    if (!is_known)
        is_known = with_data ? drop_old_pages(gate, ino) : drop_size(gate, ino);
    pthread_mutex_unlock(&gate->lock);
    return is_known;
}

/* Tells of the changed files, which lets their reads go on. Sizes go first, which waits for no
 * page, in case a read must be let through before its file's turn. */
static void release_reads(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    struct buffer untold = gate->untold;
    gate->untold = (struct buffer){0};
    pthread_mutex_unlock(&gate->lock);
    for (size_t i = 0; i < numbers_count(&untold); i++)
        tell(gate, numbers_of(&untold)[i], false);
    for (size_t i = 0; i < numbers_count(&untold); i++)
        tell(gate, numbers_of(&untold)[i], true);
    buffer_free(&untold);
}

static bool on_inode_changed(void *gate, uint64_t ino, bool with_data) {
    release_reads(gate);
    return tell(gate, ino, with_data);
}

/* It may wait for a directory that a reader holds. */
static void on_entry_changed(void *context, uint64_t parent, const char *name) {
    struct read_gate *gate = context;
    release_reads(gate);
    notifier_entry_changed(gate->notifier, parent, name);
}

struct bulk_observer read_gate_observer(struct read_gate *gate) {
    return (struct bulk_observer){on_inode_changed, on_entry_changed, gate};
}

/* ---- Switching ---- */

void read_gate_close(struct read_gate *gate) {
    gate->is_closed = true;
}

bool read_gate_drop(struct read_gate *gate, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    bool is_known = true, has_pages = !bitmap_has(&gate->held, ino);
    for (int i = 0; gate->is_closed && has_pages && i < DROP_ATTEMPTS; i++) {
        is_known = drop_pages(gate, ino);
        has_pages = gate->drop.was_read;
    }
    bool is_closed = gate->is_closed;
    if (is_closed)
        bitmap_add(&gate->held, ino);
    pthread_mutex_unlock(&gate->lock);
    return is_closed ? is_known : on_inode_changed(gate, ino, true);
}

void read_gate_unsettle(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    gate->unsettled++;
    gate->is_switching = gate->is_closed;
    pthread_mutex_unlock(&gate->lock);
}

/* The kernel sends no read for a file that it takes to be empty. */
void read_gate_add_changed(struct read_gate *gate, uint64_t ino) {
    pthread_mutex_lock(&gate->lock);
    if (meta_largest_size(gate->fs->meta, ino) > 0 || number_map_get(&gate->progress, ino)) {
        number_map_set(&gate->progress, ino, UNTOLD);
        numbers_add(&gate->untold, ino);
        gate->changes++;
    }
    pthread_mutex_unlock(&gate->lock);
}

void read_gate_open(struct read_gate *gate) {
    pthread_mutex_lock(&gate->lock);
    gate->is_closed = gate->is_switching = false;
    number_map_free(&gate->held);
    pthread_cond_broadcast(&gate->changed);
    pthread_mutex_unlock(&gate->lock);
}

void read_gate_settle(struct read_gate *gate, uint64_t switches) {
    release_reads(gate);
    pthread_mutex_lock(&gate->lock);
    gate->unsettled -= switches;
    if (gate->unsettled == 0)
        number_map_free(&gate->progress);
    pthread_mutex_unlock(&gate->lock);
}

static void on_commit_begun(void *gate) {
    read_gate_unsettle(gate);
}

static void on_file_changed(void *gate, uint64_t ino) {
    read_gate_add_changed(gate, ino);
}

static void on_commit_told(void *gate) {
    read_gate_settle(gate, 1);
}

struct commit_observer read_gate_commit_observer(struct read_gate *gate) {
    return (struct commit_observer){on_commit_begun, on_file_changed, on_commit_told,
                                    read_gate_observer(gate)};
}

/* ---- Reading ---- */

static void wait_while_held(struct read_gate *gate, struct loop *loop, uint64_t ino) {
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

void read_gate_enter(struct read_gate *gate, struct loop *loop, struct gated_read *read) {
    if (gate->is_closed)
        wait_while_held(gate, loop, read->ino);
    read->changes = gate->changes;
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

/* The next six need the lock. */
static bool awaits_notice(const struct read_gate *gate, uint64_t ino) {
    uint64_t progress = number_map_get(&gate->progress, ino);
    return (progress >= UNTOLD && progress < TOLD) || gate->progress.failed;
}

static bool reveals_shrinking(const struct read_gate *gate, const struct gated_read *read,
                              uint64_t size) {
    return !read->is_direct &&
           read->start + size < min_u64(read->end, meta_largest_size(gate->fs->meta, read->ino));
}

static bool must_wait(const struct read_gate *gate, const struct gated_read *read, uint64_t size) {
    uint64_t ino = read->ino;
    if (gate->is_switching)
        return true;
    if (ino != gate->dropping)
        return awaits_notice(gate, ino);
    return (reveals_shrinking(gate, read, size) || awaits_notice(gate, ino)) &&
           !is_asleep_in_kernel(gate->drop.thread);
}

/* Returns false once notices have stopped coming. */
static bool wait_a_little(struct read_gate *gate, uint64_t begun_ns) {
    clock_condition_wait(&gate->changed, &gate->lock, clock_ns() + RECHECK_NS);
    return gate->is_switching || clock_ns() < max_u64(begun_ns, gate->notice_ns) + HOLD_MAX_NS;
}

/* A page has one read at a time, so one that overlaps a refused read is later than the notice. */
static bool is_made_again(struct page_drop *drop, const struct gated_read *read) {
    if (read->start < drop->refused_end && read->end > drop->refused_start)
        return true;
    drop->refused_start = read->start;
    drop->refused_end = read->end;
    return false;
}

/* One that has waited in vain needs the kernel at least to have dropped the old size. */
static bool may_answer(struct read_gate *gate, const struct gated_read *read, uint64_t size) {
    bool is_dropping = read->ino == gate->dropping;
    if (!reveals_shrinking(gate, read, size))
        return is_dropping || read->is_direct ||
               number_map_get(&gate->progress, read->ino) != UNTOLD;
    if (read->is_past_end)
        return false;
    return is_dropping ? is_made_again(&gate->drop, read) : !awaits_notice(gate, read->ino);
}

/* Old contents must not be fitted to the new size either, which another reader may have fetched. */
int read_gate_leave(struct read_gate *gate, struct loop *loop, const struct gated_read *read,
                    uint64_t size) {
    uint64_t ino = read->ino;
    if (!gate->unsettled && ino != gate->dropping && !(gate->changes && read->is_past_end))
        return 0;
    pthread_mutex_lock(&gate->lock);
    if (must_wait(gate, read, size)) {
        loop_step_aside(loop);
        uint64_t begun_ns = clock_ns();
        while (wait_a_little(gate, begun_ns) && must_wait(gate, read, size))
            continue;
        loop_step_back(loop);
    }
    int error = 0;
    if (read->changes != gate->changes && number_map_get(&gate->progress, ino))
        error = -EAGAIN;
    else if (!may_answer(gate, read, size))
        error = -ESTALE;
    pthread_mutex_unlock(&gate->lock);
    return error;
}

void read_gate_await_notice(struct read_gate *gate, struct loop *loop, uint64_t ino) {
    if (read_gate_is_settled(gate))
        return;
    pthread_mutex_lock(&gate->lock);
    if (gate->is_switching || awaits_notice(gate, ino)) {
        loop_step_aside(loop);
        uint64_t begun_ns = clock_ns();
        while (wait_a_little(gate, begun_ns) && (gate->is_switching || awaits_notice(gate, ino)))
            continue;
        loop_step_back(loop);
    }
    pthread_mutex_unlock(&gate->lock);
}
