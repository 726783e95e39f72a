/* A thread that runs on its caller's processor, and comes back. */
#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/xattr.h>

#include "fs/kernel/escort.h"
#include "kv/base/worker.h"
#include "kv/s3/process.h"
#include "tests/fs/bare_session.h"
#include "tests/fs/mounted.h"

enum { ENOUGH_REQUESTS = 100000 };

static cpu_set_t home;

static bool is_at_home(pid_t thread) {
    cpu_set_t now;
    expect_ok(sched_getaffinity(thread, sizeof now, &now));
    return sched_getscheduler(thread) == SCHED_OTHER && CPU_EQUAL(&now, &home);
}

static bool can_escort(void) {
    struct escort escort = {0};
    escort_prepare(&escort);
    expect_ok(sched_getaffinity(0, sizeof home, &home));
    if (!escort.is_allowed || CPU_COUNT(&home) == 1)
        printf("SKIPPED: %s needs CAP_SYS_NICE and two processors\n", tcase_name());
    return escort.is_allowed && CPU_COUNT(&home) > 1;
}

static void run_in_thread(void *(*function)(void *)) {
    pthread_t thread;
    expect(pthread_create(&thread, NULL, function, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static int requests_to_set_out(struct escort *escort) {
    int count = 0;
    for (; count < ENOUGH_REQUESTS && !escort_is_away(escort); count++)
        escort_follow(escort, (uint32_t)getpid(), 0);
    return count;
}

static void *expect_to_be_at_home(void *unused) {
    expect(is_at_home(0));
    return unused;
}

static void *come_and_go(void *unused) {
    struct escort escort = {0};
    escort_prepare(&escort);
    int first = requests_to_set_out(&escort);
    cpu_set_t now;
    expect(sched_getaffinity(0, sizeof now, &now) == 0 && CPU_COUNT(&now) == 1);
    expect_equal(sched_getscheduler(0), SCHED_IDLE);
#if !defined __SANITIZE_ADDRESS__ && !defined __SANITIZE_THREAD__ && !defined __clang__
    run_in_thread(expect_to_be_at_home); /* a sanitizer brings attributes of its own */
    struct buffer policy = {0};
    expect_ok(process_run(slice_of_text("cut -d ' ' -f 41 /proc/self/stat"), NULL,
                          &(struct object_call){.patience_ms = 60000}, &policy));
    expect(slice_equal(buffer_slice(&policy), slice_of_text("0\n")));
    buffer_free(&policy);
#endif
    escort_follow(&escort, (uint32_t)gettid(), 0);
    expect(is_at_home(0));
    expect_that(requests_to_set_out(&escort), >, first);
    escort_recall(&escort);
    return expect_to_be_at_home(unused);
}

TEST(an_escort_ends_with_its_callers_streak_and_waits_longer_after_a_short_one) {
    if (can_escort())
        run_in_thread(come_and_go);
}

static int percent_away(struct escort *escort, uint64_t home_ns, uint64_t away_ns) {
    static uint64_t now_ns;
    int away = 0;
    for (int i = 0; i < ENOUGH_REQUESTS; i++) {
        escort_follow(escort, (uint32_t)getpid(), now_ns);
        away += escort_is_away(escort);
        now_ns += escort_is_away(escort) ? away_ns : home_ns;
    }
    return 100 * away / ENOUGH_REQUESTS;
}

static void *change_with_the_times(void *unused) {
    struct escort escort = {0};
    escort_prepare(&escort);
    expect_that(percent_away(&escort, 12000, 10000), >, 90);
    expect_that(percent_away(&escort, 10000, 12000), <, 25);
    expect_that(percent_away(&escort, 10000, 12000), <, 5);
    expect_that(percent_away(&escort, 30000, 10000), >, 75);
    escort_end(&escort);
    return expect_to_be_at_home(unused);
}

TEST(a_thread_escorts_only_while_that_is_quicker) {
    if (can_escort())
        run_in_thread(change_with_the_times);
}

static void *stay_at_home(void *unused) {
    struct escort escort = {0};
    escort_prepare(&escort);
    expect_equal(requests_to_set_out(&escort), ENOUGH_REQUESTS);
    return expect_to_be_at_home(unused);
}

TEST(a_thread_that_could_not_come_back_never_sets_out) {
    expect_ok(sched_getaffinity(0, sizeof home, &home));
    expect_ok(setrlimit(RLIMIT_NICE, &(struct rlimit){0, 0}));
    act_unprivileged(true);
    run_in_thread(stay_at_home);
    act_unprivileged(false);
}

static atomic_bool was_recalled;

/* It stands for one that is starved: it goes no further until it has been recalled. */
static void stall_when_away(fuse_req_t request, fuse_ino_t ino, const char *name, size_t size) {
    (void)ino, (void)name, (void)size;
    if (sched_getscheduler(0) == SCHED_IDLE) {
        while (!is_at_home(0))
            clock_sleep_us(100);
        was_recalled = true;
    }
    fuse_reply_err(request, ENODATA);
}

TEST(the_watch_recalls_a_lead_that_makes_no_progress) {
    if (!can_escort())
        return;
    struct fuse_lowlevel_ops ops = {.getxattr = stall_when_away};
    struct bare_session bare = bare_session_start(&ops);
    while (!was_recalled)
        expect_errno(getxattr("m", "trusted.name", NULL, 0), ENODATA);
    bare_session_stop(bare);
}
