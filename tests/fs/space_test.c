/* What df shows straight after a delete. */
#include <sys/statvfs.h>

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
