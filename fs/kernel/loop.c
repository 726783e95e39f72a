/* Waking a thread costs more than most requests do. So one thread, the lead, serves them all while
 * it can, and spins briefly for the next. Helpers stay away from the device unless they are needed.
 *
 * One helper at a time keeps watch, once a tick. If the lead is stuck in one request, or callers
 * are taking turns, it listens too. When it gets a request, the next helper takes over the watch.
 *
 * The lead escorts a lone caller that makes many brief requests. The watch recalls it after a tick
 * with no progress.
 */
#include "fs/kernel/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "fs/kernel/escort.h"
#include "fs/kernel/wire.h"
#include "kv/base/worker.h"

enum {
    THREADS_MAX = 64, /* besides those that have stepped aside */
    SPIN_NS = 100000,
    TICK_MS = 1,
    LISTEN_MS = 20,  /* how long helpers listen after the last sign that they are needed */
    DOZE_TICKS = 50, /* the watch sleeps after this many with no request */
    CROWD_SWITCHES = 2,
    BRIEF_MAX_BYTES = 64 << 10,
    QUEUE_MAX = 1024,      /* requests, of which at most one is from each caller */
    BACKLOG_MAX = 1 << 20, /* requests for writeback */
    RECHECK_US = 50,
    FORGETS_PATIENCE_MS = 1000,
};

/* Requests that no caller waits for, and which later ones may therefore overtake. */
enum errand { ERRAND_WRITEBACK, ERRAND_FORGET, ERRANDS, ERRAND_NONE = ERRANDS };

struct server {
    struct server *next;
    struct loop *loop;
    pthread_t thread;
    bool has_thread;
    _Atomic uint64_t intake[ERRANDS]; /* odd while it may have such a request in hand */
};

struct loop {
    struct fuse_session *session;
    struct metrics *metrics;
    int ended_fd;
    int wake_fd;
    bool spins;
    uint32_t processors;
    const _Atomic uint32_t *_Atomic busy_threads;
    atomic_bool ended;
    atomic_bool dozing;

    struct escort escort;
    _Atomic uint64_t lead_steps; /* odd while the lead is in a request */
    _Atomic uint32_t last_caller;
    _Atomic uint32_t caller_switches;
    _Atomic uint64_t requests;   /* received */
    _Atomic uint64_t writebacks; /* answered */

    pthread_mutex_t watch_lock; /* held by the helper on watch, and over the next three */
    uint64_t seen_steps;
    uint64_t seen_ms;
    uint64_t listen_until_ms;

    pthread_mutex_t threads_lock;
    _Atomic uint32_t spare_helpers;
    _Atomic uint32_t aside_count;
    size_t thread_count;
    struct server *_Atomic servers;
};

static void end(struct loop *loop) {
    loop->ended = true;
    eventfd_write(loop->ended_fd, 1);
}

/* Waits until `fd` is readable or the loop ends. Either may be -1, for none and no limit. */
static void await(const struct loop *loop, int fd, int timeout_ms) {
    struct pollfd fds[] = {{fd, POLLIN, 0}, {loop->ended_fd, POLLIN, 0}};
    poll(fds, 2, timeout_ms);
}

/* The kernel's own requests have no caller. */
static void note_request(struct loop *loop, const struct fuse_in_header *header) {
    loop->requests++;
    if (header->pid && header->pid != loop->last_caller) {
        loop->last_caller = header->pid;
        loop->caller_switches++;
    }
}

/* The kernel holds an inode until its RELEASE is answered, so that is the start of a FORGET. */
static enum errand errand_of(const struct fuse_in_header *header) {
    if (header->opcode == FUSE_WRITE &&
        ((const struct fuse_write_in *)(header + 1))->write_flags & FUSE_WRITE_CACHE)
        return ERRAND_WRITEBACK;
    if (header->opcode == FUSE_FORGET || header->opcode == FUSE_BATCH_FORGET ||
        header->opcode == FUSE_RELEASE)
        return ERRAND_FORGET;
    return ERRAND_NONE;
}

/* Notes that the server holds no errand, unless it is of the kind `kept`. */
static void put_down_errands(struct server *server, enum errand kept) {
    for (enum errand errand = 0; errand < ERRANDS; errand++) {
        if (errand != kept && server->intake[errand] % 2)
            server->intake[errand]++;
    }
}

/* Does not wait. */
static bool receive(struct server *server, struct fuse_buf *buffer) {
    struct loop *loop = server->loop;
    for (enum errand errand = 0; errand < ERRANDS; errand++)
        server->intake[errand]++;
    int size = loop->ended ? 0 : fuse_session_receive_buf(loop->session, buffer);
    put_down_errands(server, size > 0 ? errand_of(buffer->mem) : ERRAND_NONE);
    if (size > 0)
        note_request(loop, buffer->mem);
    else if (size != -EAGAIN && size != -EINTR && size != -ENOMEM)
        end(loop);
    return size > 0;
}

/* Returns the time at which it was done. */
static uint64_t process(struct server *server, const struct fuse_buf *buffer) {
    struct loop *loop = server->loop;
    enum operation operation = operation_of(((const struct fuse_in_header *)buffer->mem)->opcode);
    uint64_t start_ns = clock_ns();
    wire_process(loop->session, buffer);
    if (server->intake[ERRAND_WRITEBACK] % 2)
        loop->writebacks++;
    put_down_errands(server, ERRAND_NONE);
    uint64_t end_ns = clock_ns();
    metrics_count(loop->metrics, operation, end_ns - start_ns);
    return end_ns;
}

/* The caller needs one too. */
static bool has_processor_to_spare(const struct loop *loop) {
    const _Atomic uint32_t *busy_threads = loop->busy_threads;
    return (busy_threads ? *busy_threads : 0) + 2 <= loop->processors;
}

/* Requests for which the caller does nothing but wait, and which seldom take long. Reads are not
 * among them, since a program can work while the kernel reads ahead. */
static bool is_brief(const struct fuse_in_header *header) {
    switch (operation_of(header->opcode)) {
    case OP_WRITE:
        return header->opcode == FUSE_WRITE && header->len <= BRIEF_MAX_BYTES &&
               errand_of(header) == ERRAND_NONE;
    case OP_READ:
    case OP_OTHER:
    case OPERATIONS:
        return false;
    default:
        return true;
    }
}

static void choose_processor(struct loop *loop, const struct fuse_in_header *header) {
    if (header->pid && is_brief(header))
        escort_follow(&loop->escort, header->pid, clock_ns());
    else if (errand_of(header) != ERRAND_FORGET)
        escort_end(&loop->escort);
}

static void *lead(void *argument) {
    struct server *server = argument;
    struct loop *loop = server->loop;
    struct fuse_buf buffer = {0};
    if (loop->spins)
        escort_prepare(&loop->escort);
    for (uint64_t spin_until_ns = 0; !loop->ended;) {
        if (receive(server, &buffer)) {
            loop->lead_steps++;
            if (loop->dozing && atomic_exchange(&loop->dozing, false))
                eventfd_write(loop->wake_fd, 1);
            choose_processor(loop, buffer.mem);
            uint64_t end_ns = process(server, &buffer);
            loop->lead_steps++;
            spin_until_ns = loop->spins && !escort_is_away(&loop->escort) ? end_ns + SPIN_NS : 0;
        } else if (clock_ns() >= spin_until_ns || !has_processor_to_spare(loop)) {
            escort_note_wait(&loop->escort);
            await(loop, fuse_session_fd(loop->session), -1);
        }
    }
    free(buffer.mem);
    return NULL;
}

/* Needs watch_lock. Sleeps until the lead's next request. */
static void doze(struct loop *loop) {
    loop->dozing = true;
    if (loop->lead_steps == loop->seen_steps)
        await(loop, loop->wake_fd, -1);
    eventfd_t count;
    eventfd_read(loop->wake_fd, &count);
}

/* Needs watch_lock. An escort that is stuck may only be starved, so it gets a tick after its
 * recall. One that is not has a lone caller, whose every request would wake a listener in vain. */
static bool is_help_needed(struct loop *loop) {
    uint64_t steps = loop->lead_steps, now_ms = clock_ms();
    if (now_ms > loop->seen_ms) {
        bool stuck = steps % 2 && steps == loop->seen_steps;
        bool escorts = escort_is_away(&loop->escort) && !loop->escort.is_recalled;
        if (steps == loop->seen_steps)
            escort_recall(&loop->escort);
        if (atomic_exchange(&loop->caller_switches, 0) >= CROWD_SWITCHES || (stuck && !escorts))
            loop->listen_until_ms = now_ms + LISTEN_MS;
        else if (escorts)
            loop->listen_until_ms = 0;
        loop->seen_steps = steps;
        loop->seen_ms = now_ms;
    }
    return now_ms < loop->listen_until_ms;
}

/* Needs watch_lock. Returns with a request, or false when the loop has ended. */
static bool watch(struct server *server, struct fuse_buf *buffer) {
    struct loop *loop = server->loop;
    for (uint32_t quiet_ticks = 0; !loop->ended;) {
        uint64_t steps = loop->seen_steps;
        bool needed = is_help_needed(loop);
        if (needed && receive(server, buffer))
            return true;
        quiet_ticks = needed || steps != loop->seen_steps ? 0 : quiet_ticks + 1;
        if (quiet_ticks > DOZE_TICKS && steps % 2 == 0)
            doze(loop);
        else
            await(loop, needed ? fuse_session_fd(loop->session) : -1, TICK_MS);
    }
    return false;
}

/* Needs threads_lock. A server is listed before it can take a request, and listed for good. */
static int start_server(struct loop *loop, void *(*run)(void *), const char *name) {
    struct server *server = malloc(sizeof *server);
    if (!server)
        return -ENOMEM;
    *server = (struct server){.next = loop->servers, .loop = loop};
    loop->servers = server;
    int error = -pthread_create(&server->thread, NULL, run, server);
    server->has_thread = !error;
    if (!error)
        pthread_setname_np(server->thread, name);
    loop->thread_count++;
    return error;
}

static int add_thread(struct loop *loop, void *(*run)(void *), const char *name) {
    pthread_mutex_lock(&loop->threads_lock);
    int error = loop->thread_count < THREADS_MAX + loop->aside_count && !loop->ended
                    ? start_server(loop, run, name)
                    : -EAGAIN;
    pthread_mutex_unlock(&loop->threads_lock);
    return error;
}

static void *help(void *argument) {
    struct server *server = argument;
    struct loop *loop = server->loop;
    struct fuse_buf buffer = {0};
    while (!loop->ended) {
        loop->spare_helpers++;
        pthread_mutex_lock(&loop->watch_lock);
        bool received = watch(server, &buffer);
        pthread_mutex_unlock(&loop->watch_lock);
        if (--loop->spare_helpers == 0)
            add_thread(loop, help, "siltfs-help");
        for (; received; received = receive(server, &buffer))
            process(server, &buffer);
    }
    free(buffer.mem);
    return NULL;
}

int loop_start(struct fuse_session *session, struct metrics *metrics, struct loop **loop) {
    struct loop *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct loop){.session = session,
                          .metrics = metrics,
                          .spins = processor_count() > 1,
                          .processors = processor_count(),
                          .watch_lock = PTHREAD_MUTEX_INITIALIZER,
                          .threads_lock = PTHREAD_MUTEX_INITIALIZER};
    made->ended_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    made->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    *loop = made;
    int error = 0;
    if (made->ended_fd < 0 || made->wake_fd < 0 ||
        fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK) != 0)
        error = -errno;
    if (!error)
        error = wire_attach(session);
    if (!error)
        error = add_thread(made, help, "siltfs-help");
    if (!error)
        error = add_thread(made, lead, "siltfs-lead");
    if (error) {
        loop_stop(made);
        *loop = NULL;
    }
    return error;
}

void loop_give_way_to(struct loop *loop, const _Atomic uint32_t *busy_threads) {
    loop->busy_threads = busy_threads;
}

int loop_ended_fd(const struct loop *loop) {
    return loop->ended_fd;
}

void loop_step_aside(struct loop *loop) {
    loop->aside_count++;
    if (loop->spare_helpers == 0)
        add_thread(loop, help, "siltfs-help");
}

void loop_step_back(struct loop *loop) {
    loop->aside_count--;
}

/* Returns false once the deadline has passed. */
static bool pause_before(uint64_t deadline_ms) {
    clock_sleep_us(RECHECK_US);
    return clock_ms() < deadline_ms;
}

/* Waits until what is in the device's queue has been taken, and any such errand in it done. */
static void await_queue(const struct loop *loop, enum errand errand, uint64_t deadline_ms) {
    uint64_t enough = loop->requests + QUEUE_MAX;
    struct pollfd device = {fuse_session_fd(loop->session), POLLIN, 0};
    while (!loop->ended && loop->requests < enough && poll(&device, 1, 0) != 0 &&
           pause_before(deadline_ms))
        continue;
    for (const struct server *server = loop->servers; server; server = server->next) {
        uint64_t seen = server->intake[errand];
        while (seen % 2 && server->intake[errand] == seen && pause_before(deadline_ms))
            continue;
    }
}

/* The kernel holds a long backlog aside, and queues more of it for each answer. */
void loop_await_writeback(struct loop *loop) {
    uint64_t first = loop->writebacks, before;
    loop_step_aside(loop);
    do {
        before = loop->writebacks;
        await_queue(loop, ERRAND_WRITEBACK, UINT64_MAX);
    } while (loop->writebacks != before && before - first < BACKLOG_MAX);
    loop_step_back(loop);
}

/* The second round is for the FORGET that follows a RELEASE. Answering a RELEASE can make the
 * kernel wait for the very request that is waiting here, hence the deadline. */
void loop_await_forgets(struct loop *loop) {
    uint64_t deadline_ms = clock_ms() + FORGETS_PATIENCE_MS;
    loop_step_aside(loop);
    await_queue(loop, ERRAND_FORGET, deadline_ms);
    await_queue(loop, ERRAND_FORGET, deadline_ms);
    loop_step_back(loop);
}

void loop_stop(struct loop *loop) {
    if (!loop)
        return;
    pthread_mutex_lock(&loop->threads_lock);
    end(loop);
    pthread_mutex_unlock(&loop->threads_lock);
    escort_recall(&loop->escort);
    for (const struct server *server = loop->servers; server; server = server->next) {
        if (server->has_thread)
            pthread_join(server->thread, NULL);
    }
    for (struct server *server = loop->servers, *next; server; server = next) {
        next = server->next;
        free(server);
    }
    close(loop->ended_fd);
    close(loop->wake_fd);
    free(loop);
}
