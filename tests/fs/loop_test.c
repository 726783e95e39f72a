/* The request loop, with handlers that wait for each other. */
#include <pthread.h>

#include "kv/base/worker.h"
#include "tests/fs/bare_session.h"
#include "tests/fs/mounted.h"

enum { CALLERS = 6 };

static pthread_barrier_t all_inside;

static void wait_for_the_others(fuse_req_t request, fuse_ino_t ino) {
    (void)ino;
    pthread_barrier_wait(&all_inside);
    fuse_reply_statfs(request, &(struct statvfs){0});
}

static void *call(void *unused) {
    struct statvfs status;
    expect_ok(statvfs("m", &status));
    return unused;
}

/* The second round finds the helpers asleep. */
TEST(a_request_that_blocks_holds_up_no_other) {
    struct fuse_lowlevel_ops ops = {.statfs = wait_for_the_others};
    pthread_barrier_init(&all_inside, NULL, CALLERS);
    struct bare_session bare = bare_session_start(&ops);
    for (int round = 0; round < 2; round++, clock_sleep_us(200000)) {
        pthread_t callers[CALLERS];
        for (int i = 0; i < CALLERS; i++)
            expect_ok(pthread_create(&callers[i], NULL, call, NULL));
        for (int i = 0; i < CALLERS; i++)
            expect_ok(pthread_join(callers[i], NULL));
    }
    bare_session_stop(bare);
}
