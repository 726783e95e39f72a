/* Setting out costs about as much as ten requests, and being starved as much as some hundreds. So
 * it takes a streak of requests from one caller, and a longer one after each escort that failed.
 *
 * The two ways are compared only between neighbouring laps, which most likely had the same work. */
#include "fs/kernel/escort.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "kv/base/codec.h"

enum { FIRST_STREAK = 32, SETBACKS_MAX = 10, PAYING_STREAK = 256, RECHECK_WAITS = 16 };

/* One lap in so many goes the way that has been slower. A long gap is the caller's own pause. */
enum { LAP_REQUESTS = 256, TRIAL_ONE_IN = 32, DOUBT_MAX = 4, GAP_MAX_NS = 200000 };

/* In /proc/PID/stat, counted from the end of the name. */
enum { PROCESSOR_FIELD = 37, STAT_BYTES = 1024, PATH_BYTES = 64, DECIMAL = 10 };

static bool set_policy(pid_t thread, int policy) {
    return sched_setscheduler(thread, policy, &(struct sched_param){0}) == 0;
}

/* The first thread never escorts, so it has the processors that the user chose. */
static bool get_home(cpu_set_t *home) {
    return sched_getaffinity(getpid(), sizeof *home, home) == 0;
}

static void bring_home(pid_t thread) {
    cpu_set_t home;
    set_policy(thread, SCHED_OTHER);
    if (get_home(&home))
        sched_setaffinity(thread, sizeof home, &home);
}

/* Leaving SCHED_IDLE takes no more rights than lowering the nice value, which is safe to try. */
static bool may_raise_priority(void) {
    int before = getpriority(PRIO_PROCESS, 0);
    bool has_risen =
        setpriority(PRIO_PROCESS, 0, before - 1) == 0 && getpriority(PRIO_PROCESS, 0) < before;
    return has_risen && setpriority(PRIO_PROCESS, 0, before) == 0;
}

void escort_prepare(struct escort *escort) {
    escort->is_allowed = sched_getscheduler(0) == SCHED_OTHER && may_raise_priority();
}

/* Where a thread last ran, or -1. */
static int32_t processor_of(uint32_t thread) {
    char path[PATH_BYTES], text[STAT_BYTES];
    snprintf(path, sizeof path, "/proc/%" PRIu32 "/task/%" PRIu32 "/stat", thread, thread);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -1;
    ssize_t size = read(fd, text, sizeof text - 1);
    close(fd);
    text[size > 0 ? size : 0] = '\0';
    const char *field = strrchr(text, ')');
    for (uint32_t i = 0; field && i < PROCESSOR_FIELD; i++)
        field = strchr(field + 1, ' ');
    return field ? (int32_t)strtol(field, NULL, DECIMAL) : -1;
}

/* A request may start a thread, which would inherit the escort's policy and processor for good.
 * With a null `home`, threads inherit again. */
static bool set_thread_defaults(const cpu_set_t *home) {
    pthread_attr_t defaults;
    if (pthread_attr_init(&defaults) != 0)
        return false;
    bool is_set = !home || (pthread_attr_setinheritsched(&defaults, PTHREAD_EXPLICIT_SCHED) == 0 &&
                            pthread_attr_setschedpolicy(&defaults, SCHED_OTHER) == 0 &&
                            pthread_attr_setaffinity_np(&defaults, sizeof *home, home) == 0);
    is_set = is_set && pthread_setattr_default_np(&defaults) == 0;
    pthread_attr_destroy(&defaults);
    return is_set;
}

static bool join_caller(struct escort *escort) {
    escort->waits = 0;
    int32_t processor = processor_of(escort->caller);
    if (escort_is_away(escort) && processor == escort->processor)
        return true;
    cpu_set_t set;
    if (processor < 0 || !get_home(&set) || !CPU_ISSET((size_t)processor, &set) ||
        !set_thread_defaults(&set))
        return false;
    CPU_ZERO(&set);
    CPU_SET((size_t)processor, &set);
    escort->processor = processor;
    escort->away = gettid();
    return sched_setaffinity(0, sizeof set, &set) == 0 && set_policy(0, SCHED_IDLE);
}

void escort_end(struct escort *escort) {
    if (escort_is_away(escort)) {
        bring_home(0);
        set_thread_defaults(NULL);
        escort->away = 0;
        if (escort->streak >= PAYING_STREAK)
            escort->setbacks = 0;
        else if (escort->setbacks < SETBACKS_MAX)
            escort->setbacks++;
    }
    escort->streak = 0;
}

static void end_lap(struct escort *escort) {
    struct lap lap = escort->lap, last = escort->last_lap;
    if (last.requests && last.is_away != lap.is_away) {
        bool is_home_quicker = (lap.spent_ns < last.spent_ns) != lap.is_away;
        if (is_home_quicker ? escort->doubt < DOUBT_MAX : escort->doubt > 1 - DOUBT_MAX)
            escort->doubt += is_home_quicker ? 1 : -1;
    }
    escort->last_lap = lap;
    escort->lap = (struct lap){.is_away = lap.is_away};
    escort->laps++;
}

/* The time since the last request tells of the way that it was served. */
static void time_request(struct escort *escort, uint64_t now_ns) {
    if (escort->streak == 0 || escort->lap.is_away != escort_is_away(escort))
        escort->lap = (struct lap){.is_away = escort_is_away(escort)};
    escort->lap.spent_ns += min_u64(now_ns - escort->last_request_ns, GAP_MAX_NS);
    escort->last_request_ns = now_ns;
    if (++escort->lap.requests == LAP_REQUESTS)
        end_lap(escort);
}

static bool is_wanted(const struct escort *escort) {
    bool is_trial = escort->laps % TRIAL_ONE_IN == 1;
    return (escort->doubt <= 0) != is_trial;
}

void escort_follow(struct escort *escort, uint32_t caller, uint64_t now_ns) {
    if (!escort->is_allowed)
        return;
    if (caller != escort->caller || (escort_is_away(escort) && escort->is_recalled))
        escort_end(escort);
    time_request(escort, now_ns);
    escort->caller = caller;
    escort->streak++;
    if (escort_is_away(escort)) {
        if (!is_wanted(escort) || (escort->waits >= RECHECK_WAITS && !join_caller(escort)))
            escort_end(escort);
    } else if (is_wanted(escort) && escort->streak >= (uint32_t)FIRST_STREAK << escort->setbacks) {
        escort->streak = 0;
        escort->is_recalled = false;
        if (!join_caller(escort))
            escort_end(escort);
    }
}

void escort_note_wait(struct escort *escort) {
    escort->waits++;
}

void escort_recall(struct escort *escort) {
    pid_t thread = escort->away;
    if (!thread)
        return;
    bring_home(thread);
    escort->is_recalled = true;
}
