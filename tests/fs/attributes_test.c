/* Times, modes, owners, extended attributes and ACLs through a mount. */
#include <sys/xattr.h>

#include "tests/fs/mounted.h"

static const int write_modes[] = {O_WRONLY, O_RDWR};

MOUNT_TEST_EACH(times_set_before_close_stay, COUNT_OF(write_modes)) {
    static const struct timespec times[][2] = {{{1, 999999999}, {1000000000, 1}},
                                               {{-5000000000, 5}, {(time_t)1 << 40, 123456789}}};
    static char bytes[10000];
    for (int i = 0; i < COUNT_OF(times); i++) {
        unlink("m/file");
        int fd = open_file("m/file", write_modes[_i] | O_CREAT, 0644);
        for (int piece = 0; piece <= 9 * i; piece++)
            expect_equal(write(fd, bytes, sizeof bytes), sizeof bytes);
        expect(futimens(fd, times[i]) == 0 && fsync(fd) == 0 && close(fd) == 0);
        put_file(i ? "m/next" : "m/another", "creating this settles the last");
        sh("mv m/file m/moved; chmod 600 m/moved; mv m/moved m/file; cat m/file > /dev/null");
        remount();
        struct stat status = stat_of("m/file");
        expect_ok(memcmp(&status.st_atim, &times[i][0], sizeof status.st_atim));
        expect_ok(memcmp(&status.st_mtim, &times[i][1], sizeof status.st_mtim));
    }
}

MOUNT_TEST_EACH(the_creator_can_write_a_file_whose_mode_forbids_it, COUNT_OF(write_modes)) {
    sh("chmod 777 m");
    act_unprivileged(true);
    for (mode_t mode = 0; mode <= 0400; mode += 0400) {
        unlink("m/file");
        int fd = open_file("m/file", write_modes[_i] | O_CREAT | O_EXCL, mode);
        write_text(fd, "written");
        expect(ftruncate(fd, 5) == 0 && fsync(fd) == 0 && close(fd) == 0);
        expect_errno(open("m/file", O_WRONLY), EACCES);
    }
    expect_file("m/file", "writt");
    act_unprivileged(false);
}

MOUNT_TEST_EACH(writing_clears_set_id_bits_and_capabilities, COUNT_OF(write_modes)) {
    if (!running_as_root())
        return;
    static const uint32_t capabilities[5] = {0x02000000, 1};
    sh("chmod 777 m");
    act_unprivileged(true);
    int fd = open_file("m/file", write_modes[_i] | O_CREAT, 0755);
    expect_ok(fchmod(fd, 06755));
    write_text(fd, "x");
    expect_equal(stat_of("m/file").st_mode, S_IFREG | 0755);
    act_unprivileged(false);

    expect_ok(fchmod(fd, 06755));
    expect_ok(fsetxattr(fd, "security.capability", capabilities, sizeof capabilities, 0));
    write_text(fd, "x");
    expect_equal(stat_of("m/file").st_mode, S_IFREG | 06755);
    expect_errno(fgetxattr(fd, "security.capability", NULL, 0), ENODATA);
    expect_ok(fchown(fd, 1, 1));
    expect_equal(stat_of("m/file").st_mode, S_IFREG | 0755);
    expect_ok(close(fd));
}

MOUNT_TEST(a_setgid_directory_gives_its_group_to_everything_made_in_it) {
    if (!running_as_root())
        return;
    sh("mkdir m/d; chgrp 77 m/d; chmod 2777 m/d; touch m/moved;"
       "cd m/d; touch file; mkdir sub sub/sub; ln -s x link; mkfifo fifo; mv ../moved .");
    act_unprivileged(true);
    expect_ok(close(open_file("m/d/outsider", O_WRONLY | O_CREAT, 02755)));
    act_unprivileged(false);
    remount();
    expect_output("cd m/d; stat -c '%g %a' file sub sub/sub link fifo moved outsider",
                  "77 644\n77 2755\n77 2755\n77 777\n77 644\n0 644\n77 755\n");
}

MOUNT_TEST(other_users_get_what_modes_and_acls_allow) {
    if (!running_as_root())
        return;
    sh("cd m; mkdir -m 1777 sticky; touch sticky/theirs; echo a > private; echo b > granted;"
       "chmod 600 private granted; setfacl -m u:65534:r granted; cat private granted");
    act_unprivileged(true);
    expect_errno(open("m/private", O_RDONLY), EACCES);
    expect_file("m/granted", "b\n");
    expect_errno(open("m/granted", O_WRONLY), EACCES);
    expect_errno(unlink("m/sticky/theirs"), EPERM);
    expect_errno(mkdir("m/new", 0755), EACCES);
    act_unprivileged(false);
}

MOUNT_TEST(acls_are_inherited_and_follow_the_mode) {
    sh("cd m; mkdir d; setfacl -d -m u:7:rwx,o::- d; umask 077; touch d/file plain; mkdir d/sub;"
       "touch d/cut; chmod 640 d/cut; touch simple; setfacl -m g::rw simple");
    remount();
    expect_output(
        "cd m; stat -c %a d/file d/sub plain simple; getfacl -cnE d/cut; getfacl -cnd d/sub;"
        "getfattr -m - simple",
        "660\n770\n600\n660\n"
        "user::rw-\nuser:7:rwx\ngroup::r-x\nmask::r--\nother::---\n\n"
        "user::rwx\nuser:7:rwx\ngroup::r-x\nmask::rwx\nother::---\n\n");
}

MOUNT_TEST(extended_attributes_of_every_size_are_kept) {
    static const size_t sizes[] = {0, 1, 256, 257, 5000, 65536};
    static char value[65536], found[65536];
    char name[32];
    put_file("m/file", "data");
    memset(value, 'v', sizeof value);
    for (int i = 0; i < COUNT_OF(sizes); i++) {
        snprintf(name, sizeof name, "user.%d", i);
        expect_errno(setxattr("m/file", name, value, 1, XATTR_REPLACE), ENODATA);
        expect_ok(setxattr("m/file", name, value, sizes[COUNT_OF(sizes) - 1 - i], XATTR_CREATE));
        expect_errno(setxattr("m/file", name, value, 1, XATTR_CREATE), EEXIST);
        expect_ok(setxattr("m/file", name, value, sizes[i], XATTR_REPLACE));
    }
    remount();
    expect_equal(listxattr("m/file", NULL, 0), COUNT_OF(sizes) * sizeof "user.0");
    expect_errno(listxattr("m/file", found, 3), ERANGE);
    expect_errno(getxattr("m/file", "user.2", found, 255), ERANGE);
    for (int i = 0; i < COUNT_OF(sizes); i++) {
        snprintf(name, sizeof name, "user.%d", i);
        expect_equal(getxattr("m/file", name, NULL, 0), sizes[i]);
        expect_equal(getxattr("m/file", name, found, sizeof found), sizes[i]);
        expect(memcmp(found, value, sizes[i]) == 0 && removexattr("m/file", name) == 0);
        expect_errno(getxattr("m/file", name, NULL, 0), ENODATA);
    }
    expect_file("m/file", "data");
}
