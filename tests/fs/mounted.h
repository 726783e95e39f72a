/* A real mount of "image" on "m", in the test's directory. The daemon is the test's child, so it
 * ends with the test even if that fails or runs out of time. */
#ifndef SILTFS_TEST_MOUNTED_H
#define SILTFS_TEST_MOUNTED_H

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/support/shell.h"

enum { NOBODY = 65534 };

/* Makes the image first, if there is none. Returns the daemon's process id. */
pid_t mount_start(const char *options);

/* Unmounts, and expects the daemon to end well. */
void mount_stop(void);

/* Returns the daemon's status, as waitpid gives it. */
int mount_await_exit(void);

/* So that what follows is read from the image, and not from the kernel's caches. */
void remount(void);

/* A test between mount_start and mount_stop. Under root, other users are let in. */
#define MOUNT_TEST_EACH(name, repeats)                                                             \
    static void name##_mounted(int _i);                                                            \
    TEST_EACH(name, repeats) {                                                                     \
        mount_start(geteuid() == 0 ? "allow_other" : "");                                          \
        name##_mounted(_i);                                                                        \
        mount_stop();                                                                              \
    }                                                                                              \
    static void name##_mounted(__attribute__((unused)) int _i)

#define MOUNT_TEST(name) MOUNT_TEST_EACH(name, 1)

/* If this is not root, says that the test is skipped. */
bool running_as_root(void);

/* Under root, acts as NOBODY until told otherwise. Other users stay as they are. */
void act_unprivileged(bool unprivileged);

/* These fail the test if the call does. */
int open_file(const char *path, int flags, mode_t mode);
void write_text(int fd, const char *text);
void put_file(const char *path, const char *text);
void expect_file(const char *path, const char *text);
struct stat stat_of(const char *path);

#define expect_errno(call, error) expect_equal((call) < 0 ? errno : 0, error)

#endif
