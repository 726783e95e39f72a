/* The space that there is straight after a delete. */
#include <pthread.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include "kv/base/worker.h"
#include "tests/fs/mounted.h"

static uint64_t available_kib(void) {
    struct statvfs status;
    expect_ok(statvfs("m", &status));
    return status.f_bavail * status.f_frsize >> 10;
}

#define LARGE "head -c 8M /dev/urandom > m/file;"

static const struct {
    const char *fill, *empty;
} deletions[] = {
    {LARGE, "rm m/file"},
    {LARGE, ": > m/file"},
    {LARGE, "fallocate --punch-hole --length 8M m/file"},
    {LARGE, "touch m/new; mv m/new m/file"},
    {LARGE "siltfs snapshot create --name s m; rm m/file", "siltfs snapshot delete --name s m"},
    {"mkdir m/d; head -c 8M /dev/urandom | split -a 3 -b 4000 - m/d/", "rm -r m/d"},
    {"mkdir m/d; head -c 8M /dev/urandom | split -a 3 -b 20000 - m/d/", "rm -r m/d"},
};

TEST_EACH(df_shows_freed_space_without_a_wait, COUNT_OF(deletions)) {
    sh("mkfs.siltfs --size 64M image");
    mount_start("");
    uint64_t before = available_kib();
    sh(deletions[_i].fill);
    expect_that(available_kib(), <, before - 7000);
    sh(deletions[_i].empty);
    expect_that(available_kib(), >, before - 1500);
    mount_stop();
}

static void *resume_soon(void *daemon) {
    clock_sleep_us(100000);
    expect_ok(kill(*(pid_t *)daemon, SIGCONT));
    return NULL;
}

/* The kernel's word that it has let go of the file then waits in the queue, and the next request
 * overtakes it. */
static pthread_t delete_while_stopped(pid_t *daemon, const char *path) {
    int held = open_file(path, O_PATH, 0);
    expect(unlink(path) == 0 && kill(*daemon, SIGSTOP) == 0);
    expect(waitpid(*daemon, NULL, WUNTRACED) == *daemon && close(held) == 0);
    pthread_t thread;
    expect_ok(pthread_create(&thread, NULL, resume_soon, daemon));
    return thread;
}

TEST_EACH(a_request_that_overtakes_a_deletion_finds_its_space, 2) {
    sh("mkfs.siltfs --size 64M image");
    pid_t daemon = mount_start("");
    int other = open_file("m/other", O_CREAT | O_WRONLY, 0644);
    expect_ok(fallocate(other, 0, 0, 1));
    uint64_t before = available_kib();
    sh(LARGE);
    expect_that(available_kib(), <, before - 7000);
    pthread_t thread = delete_while_stopped(&daemon, "m/file");
    struct statvfs status;
    if (_i == 0) {
        expect_ok(fstatvfs(other, &status));
        expect_that(status.f_bavail * status.f_frsize >> 10, >, before - 1500);
    } else {
        expect_errno(fallocate(other, 0, 0, (off_t)(before - 4000) << 10), 0);
    }
    expect(pthread_join(thread, NULL) == 0 && close(other) == 0);
    mount_stop();
}
