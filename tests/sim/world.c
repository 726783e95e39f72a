/* The run's record, its time and its random numbers. The linker sends the library's calls here. */
#include "tests/sim/world.h"

#include <stdarg.h>
#include <time.h>

/* Far more than any run needs, so that one that never ends is a failure with a seed. */
enum { NOTES_MAX = 1000000 };

struct world world;
static bool is_tracing;
static uint64_t notes;

const char *event_name(enum event event) {
#define AS_STRING(name) #name,
    static const char *const names[] = {EVENTS(AS_STRING)};
    return names[event];
}

void world_reset(uint64_t seed, enum sabotage sabotage) {
    world = (struct world){.random = hash_mix(seed), .now_ms = 1000, .sabotage = sabotage};
    is_tracing = getenv("SILTFS_TRACE");
    notes = 0;
}

void world_count(enum event event) {
    world.outcome.events[event]++;
    world_note("event", event_name(event), 0);
}

void world_note(const char *what, const char *detail, int64_t result) {
    uint64_t text = checksum(slice_of_text(detail), *what);
    world.outcome.digest = hash_pair(world.outcome.digest + (uint64_t)result, text);
    if (is_tracing)
        printf("%9ju ms %*s%c %s %s: %jd\n", (uintmax_t)world.now_ms, 4 * (int)world.depth, "",
               world.running ? world.running->name : '-', what, detail, (intmax_t)result);
    if (++notes > NOTES_MAX)
        fail_test("the run does not end");
}

bool world_is_violated(void) {
    return world.outcome.violation[0];
}

void world_violate(const char *format, ...) {
    if (world_is_violated())
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(world.outcome.violation, sizeof world.outcome.violation, format, arguments);
    va_end(arguments);
    world_note("VIOLATION", world.outcome.violation, 0);
    for (int i = 0; i < HOSTS; i++)
        world.hosts[i].process.death = KILLED;
}

bool world_running_is_dead(void) {
    return world.running && (world.running->process.death != ALIVE || world_is_violated());
}

bool world_is_hostile(void) {
    return world.running && !world_running_is_dead() && !world.running->process.is_sheltered;
}

void world_kill(struct host *host, enum event how) {
    world_count(how);
    host->process.death = one_in(4)                           ? HOST_LOST
                          : world.has_power_cuts && one_in(2) ? POWER_CUT
                                                              : KILLED;
}

/* ---- Wrapped calls ---- */

int __wrap_clock_gettime(clockid_t clock, struct timespec *now) {
    time_t start = clock == CLOCK_REALTIME ? 1700000000 : 0;
    *now = (struct timespec){start + (time_t)(world.now_ms / 1000),
                             (long)(world.now_ms % 1000) * 1000000};
    return 0;
}

int __wrap_nanosleep(const struct timespec *duration, struct timespec *left) {
    (void)left;
    world.now_ms += duration->tv_sec * 1000 + divide_up(duration->tv_nsec, 1000000);
    if (++notes > NOTES_MAX)
        fail_test("the run sleeps for ever");
    return 0;
}

ssize_t __wrap_getrandom(void *data, size_t size, unsigned flags) {
    (void)flags;
    random_fill(&world.random, data, size);
    return (ssize_t)size;
}
