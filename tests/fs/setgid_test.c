/* Setgid on a file that its group may not execute, which FUSE leaves to the daemon. */
#include "tests/fs/mounted.h"

#define AS_USER "setpriv --reuid 65534 --regid 65534 "

static const char *const changes[] = {"fallocate -l 100 m/file", "fallocate -p -l 1 m/file",
                                      "truncate -s 1 m/file", "sh -c 'echo more >> m/file'"};

static mode_t mode_after(const char *change, const char *groups, mode_t mode) {
    put_file("m/file", "text");
    expect(chown("m/file", 0, 7) == 0 && chmod("m/file", mode) == 0);
    char script[256];
    snprintf(script, sizeof script, AS_USER "%s %s", groups, change);
    sh(script);
    return stat_of("m/file").st_mode & ALLPERMS;
}

MOUNT_TEST(a_change_clears_setgid_only_if_it_comes_from_outside_the_group) {
    if (!running_as_root())
        return;
    for (int i = 0; i < COUNT_OF(changes); i++) {
        test_context("%s", changes[i]);
        expect_equal(mode_after(changes[i], "--clear-groups", 06666), 0666);
        expect_equal(mode_after(changes[i], "--clear-groups", 02666), 0666);
        expect_equal(mode_after(changes[i], "--groups 7", 06666), 02666);
    }
    expect_equal(mode_after("touch m/file", "--clear-groups", 02666), 02666);
}
