/* Which requests the kernel sends, and which of them it sends at once. */
#include <dirent.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <sys/statvfs.h>

#include "fs/kernel/wire.h"
#include "fs/ops/caller.h"
#include "tests/fs/bare_session.h"
#include "tests/fs/mounted.h"

static int64_t served(const char *kind) {
    char script[128];
    snprintf(script, sizeof script, "siltfs stat --json m | jq -e .requests.%s", kind);
    sh(script);
    return strtoll(shell_output(), NULL, 10);
}

enum { ROUNDS = 200, STRAYS = 20 };

/* That takes a daemon which can see its callers. */
MOUNT_TEST(a_chown_asks_for_no_attributes_and_only_the_first_write_for_capabilities) {
    int kernels_share = callers_can_be_traced() ? 0 : ROUNDS;
    int fd = open_file("m/file", O_RDWR | O_CREAT, 0644);
    for (int i = 0; i < ROUNDS; i++)
        write_text(fd, "text");
    expect_that(served("write"), >, ROUNDS - STRAYS);
    expect_that(served("xattr"), <, kernels_share + STRAYS);
    for (int i = 0; i < ROUNDS; i++)
        expect_ok(fchown(fd, getuid(), getgid()));
    expect_that(served("getattr"), <, kernels_share + STRAYS);
    expect_ok(close(fd));
}

enum { CALLERS = 4, NAMES = 600 };

static pthread_barrier_t all_inside;

static void look_up_together(fuse_req_t request, fuse_ino_t parent, const char *name) {
    (void)parent, (void)name;
    pthread_barrier_wait(&all_inside);
    fuse_reply_err(request, ENOENT);
}

static void *look_for_absent(void *number) {
    char path[32];
    snprintf(path, sizeof path, "m/%d", *(int *)number);
    expect_errno(access(path, F_OK), ENOENT);
    return NULL;
}

static void run_callers(void *(*call)(void *)) {
    pthread_t callers[CALLERS];
    int numbers[CALLERS];
    for (int i = 0; i < CALLERS; i++) {
        numbers[i] = i;
        expect_ok(pthread_create(&callers[i], NULL, call, &numbers[i]));
    }
    for (int i = 0; i < CALLERS; i++)
        expect_ok(pthread_join(callers[i], NULL));
}

static void accept_parallel_lookups(void *context, struct fuse_conn_info *connection) {
    (void)context;
    connection->want &= ~(uint32_t)FUSE_CAP_PARALLEL_DIROPS;
    expect(wire_accept(FUSE_PARALLEL_DIROPS));
}

TEST(lookups_in_one_directory_arrive_together) {
    struct fuse_lowlevel_ops ops = {.init = accept_parallel_lookups, .lookup = look_up_together};
    pthread_barrier_init(&all_inside, NULL, CALLERS);
    struct bare_session bare = bare_session_start(&ops);
    struct statvfs status;
    expect_ok(statvfs("m", &status));
    run_callers(look_for_absent);
    bare_session_stop(bare);
}

static void list_all(void) {
    int seen[NAMES] = {0};
    DIR *directory = opendir("m/d");
    expect(directory);
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (entry->d_name[0] == 'f')
            seen[strtol(entry->d_name + 1, NULL, 10)]++;
    }
    for (int i = 0; i < NAMES; i++)
        expect_equal(seen[i], 1);
    closedir(directory);
}

/* The first makes and removes names, while the others look up and list those that stay. */
static void *use_directory(void *number) {
    int caller = *(int *)number;
    for (int i = 0; i < 3 * NAMES; i++) {
        char path[32];
        int file = (i * 7 + caller * NAMES / CALLERS) % NAMES;
        snprintf(path, sizeof path, caller ? "m/d/f%d" : "m/d/passing%d", file);
        if (caller == 0) {
            put_file(path, "text");
            expect_ok(unlink(path));
        } else {
            expect_equal(stat_of(path).st_size, file);
        }
        if (caller && i % 100 == 30 * caller)
            list_all();
    }
    return NULL;
}

/* The low limit has the kernel forget names all the time, and so look them up again. */
TEST(lookups_and_listings_in_one_directory_agree) {
    sh("mkdir -p tree/d; for i in {0..599}; do printf %${i}s '' > tree/d/f$i; done;"
       "mkfs.siltfs --from tree image");
    mount_start("inodes=100");
    run_callers(use_directory);
    mount_stop();
    sh("fsck.siltfs -n image");
}
