/* Set-id bits and capabilities, where FUSE leaves them to the daemon. */
#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>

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

MOUNT_TEST(a_stranger_cannot_clear_setgid_by_a_chown_to_nobody_in_particular) {
    if (!running_as_root())
        return;
    put_file("m/file", "text");
    expect_ok(chmod("m/file", 02644));
    act_unprivileged(true);
    expect_errno(chown("m/file", (uid_t)-1, (gid_t)-1), EPERM);
    act_unprivileged(false);
    expect_equal(stat_of("m/file").st_mode & ALLPERMS, 02644);
}

TEST(a_daemon_that_cannot_trace_its_callers_clears_setgid_only_for_a_write) {
    if (!running_as_root())
        return;
    expect_ok(prctl(PR_CAPBSET_DROP, CAP_SYS_PTRACE));
    mount_start("allow_other");
    expect_equal(mode_after("sh -c '! chown : m/file'", "--clear-groups", 02644), 02644);
    expect_equal(mode_after("chown : m/file || true", "--clear-groups", 02666), 02666);
    for (int i = 0; i < COUNT_OF(changes); i++)
        expect_equal(mode_after(changes[i], "--clear-groups", 02666), 0666);
    mount_stop();
}

enum { OWNER = 1000, STRANGER = 1001, GROUP = 7, OTHER_GROUP = 8 };

static const struct actor {
    uid_t uid;
    gid_t extra_group;
    uint32_t capabilities;
} actors[] = {{0, OTHER_GROUP, 1 << CAP_FSETID | 1 << CAP_FOWNER | 1 << CAP_CHOWN},
              {0, OTHER_GROUP, 1 << CAP_FOWNER | 1 << CAP_CHOWN},
              {OWNER, OTHER_GROUP, 0},
              {OWNER, GROUP, 0},
              {STRANGER, OTHER_GROUP, 0},
              {STRANGER, GROUP, 0},
              {STRANGER, OTHER_GROUP, 1 << CAP_FSETID},
              {STRANGER, OTHER_GROUP, 1 << CAP_CHOWN}};

enum action {
    WRITE,
    WRITE_AS_CREATOR,
    TRUNCATE,
    OPEN_TO_TRUNCATE,
    ALLOCATE,
    COPY,
    WRITE_AGAIN,
    CHOWN_NOTHING,
    CHOWN,
    CHGRP,
    CHMOD,
    TOUCH,
    SET_ACL,
    ACTIONS
};

static void become(struct actor actor) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2] = {{actor.capabilities, actor.capabilities, 0}};
    expect(prctl(PR_SET_KEEPCAPS, 1) == 0 && setgroups(1, &actor.extra_group) == 0 &&
           setgid(NOBODY) == 0 && setuid(actor.uid) == 0 &&
           syscall(SYS_capset, &header, sets) == 0);
}

static int64_t act(enum action action, const char *path, int fd, mode_t mode) {
    static const uint32_t acl[] = {2,          0x60001, UINT32_MAX, 0x60004,
                                   UINT32_MAX, 0x40020, UINT32_MAX};
    switch (action) {
    case TRUNCATE:
        return ftruncate(fd, 1);
    case OPEN_TO_TRUNCATE:
        return open(path, O_WRONLY | O_TRUNC);
    case ALLOCATE:
        return fallocate(fd, 0, 0, 100);
    case COPY:
        return copy_file_range(fd, &(off_t){0}, fd, &(off_t){2}, 1, 0);
    case CHOWN_NOTHING:
        return chown(path, (uid_t)-1, (gid_t)-1);
    case CHOWN:
        return chown(path, OWNER, (gid_t)-1);
    case CHGRP:
        return chown(path, (uid_t)-1, OTHER_GROUP);
    case CHMOD:
        return chmod(path, mode & ~(mode_t)S_ISUID);
    case TOUCH:
        return utimensat(AT_FDCWD, path, NULL, 0);
    case SET_ACL:
        return setxattr(path, "system.posix_acl_access", acl, sizeof acl, 0);
    default:
        return write(fd, "x", 1);
    }
}

/* The errno, the mode, and whether the file's capabilities are left. */
static void try_out(const char *path, struct actor actor, enum action action, mode_t mode,
                    char outcome[64]) {
    static const uint32_t capabilities[] = {VFS_CAP_REVISION_2, 1 << CAP_KILL, 0, 0, 0};
    int fd = open_file(path, O_CREAT | (action == WRITE_AS_CREATOR ? O_WRONLY : O_RDWR), 0600);
    write_text(fd, "text");
    if (action == WRITE_AGAIN)
        write_text(fd, "the kernel now knows that it has no privileges");
    expect(fchown(fd, OWNER, GROUP) == 0 && fchmod(fd, mode) == 0);
    if (!(mode & S_ISGID) || mode & S_IXGRP)
        expect_ok(fsetxattr(fd, "security.capability", capabilities, sizeof capabilities, 0));
    pid_t child = fork();
    if (child == 0) {
        become(actor);
        _exit(act(action, path, fd, mode) < 0 ? errno : 0);
    }
    int status;
    expect_equal(waitpid(child, &status, 0), child);
    snprintf(outcome, 64, "errno %d, mode %o, capabilities %d", WEXITSTATUS(status),
             stat_of(path).st_mode, fgetxattr(fd, "security.capability", NULL, 0) > 0);
    expect(close(fd) == 0 && unlink(path) == 0);
}

static bool may_trace_others(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2];
    return syscall(SYS_capget, &header, sets) == 0 && sets[0].effective >> CAP_SYS_PTRACE & 1;
}

/* A daemon that may not trace its callers goes by the mode, which the second and third belie. */
static void compare_with_host(struct actor actor, bool is_traced) {
    static const mode_t modes[] = {06666, 02666, 02644, 02777, 06777, 04666, 0666};
    for (int i = 0; i < COUNT_OF(modes); i++) {
        if (!is_traced && (i == 1 || i == 2))
            continue;
        for (enum action action = 0; action < ACTIONS; action++) {
            char ours[64], hosts[64];
            try_out("m/file", actor, action, modes[i], ours);
            try_out("file", actor, action, modes[i], hosts);
            if (strcmp(ours, hosts) != 0)
                fail_test("action %d on mode %o gives %s, not %s", action, modes[i], ours, hosts);
        }
    }
}

MOUNT_TEST_EACH(privileges_come_and_go_as_on_the_host, COUNT_OF(actors)) {
    if (running_as_root())
        compare_with_host(actors[_i], may_trace_others());
}

TEST_EACH(they_do_so_too_when_the_kernel_clears_them, COUNT_OF(actors)) {
    if (!running_as_root())
        return;
    expect_ok(prctl(PR_CAPBSET_DROP, CAP_SYS_PTRACE));
    mount_start("allow_other");
    compare_with_host(actors[_i], false);
    mount_stop();
}

MOUNT_TEST(trusted_attributes_are_listed_only_for_those_who_can_read_them) {
    if (!running_as_root())
        return;
    put_file("m/file", "text");
    expect_ok(setxattr("m/file", "trusted.a", "1", 1, 0));
    expect_equal(listxattr("m/file", NULL, 0), sizeof "trusted.a");
    pid_t child = fork();
    if (child == 0) {
        become((struct actor){STRANGER, GROUP, 0});
        _exit(listxattr("m/file", NULL, 0) != 0);
    }
    int status;
    expect(waitpid(child, &status, 0) == child && status == 0);
}
