/* Names through a mount. */
#include <dirent.h>
#include <limits.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/xattr.h>

#include "tests/fs/mounted.h"

MOUNT_TEST(a_file_that_is_moved_while_open_keeps_later_writes) {
    sh("mkdir m/a m/b; echo old > m/b/target; echo other > m/other");
    int fd = open_file("m/a/new", O_WRONLY | O_CREAT, 0644);
    int replaced = open_file("m/b/target", O_RDWR, 0);
    write_text(fd, "1");
    expect_ok(rename("m/a/new", "m/b/target"));
    write_text(fd, "2");
    write_text(replaced, "must not show");
    expect_ok(rename("m/b", "m/a/c"));
    write_text(fd, "3");
    expect_ok(renameat2(AT_FDCWD, "m/a/c/target", AT_FDCWD, "m/other", RENAME_EXCHANGE));
    write_text(fd, "4");
    expect(link("m/other", "m/last") == 0 && unlink("m/other") == 0);
    write_text(fd, "5");
    expect(close(fd) == 0 && close(replaced) == 0);
    remount();
    expect_file("m/last", "12345");
    expect_file("m/a/c/target", "other\n");
}

static const int unlinked_sizes[] = {0, 100, 300000};

MOUNT_TEST_EACH(an_unlinked_open_file_is_still_a_whole_file, COUNT_OF(unlinked_sizes)) {
    static char bytes[1 << 20];
    int fd = open_file("m/file", O_RDWR | O_CREAT, 0644), size = unlinked_sizes[_i];
    memset(bytes, 'x', sizeof bytes);
    expect(write(fd, bytes, size) == size && unlink("m/file") == 0);
    put_file("m/file", "a new file of the same name");

    expect(write(fd, bytes, 100000) == 100000 && ftruncate(fd, size + 70000) == 0);
    expect(fchmod(fd, 0600) == 0 && futimens(fd, (struct timespec[]){{1, 2}, {3, 4}}) == 0);
    expect(fsetxattr(fd, "user.small", "s", 1, 0) == 0 &&
           fsetxattr(fd, "user.large", bytes, 9000, 0) == 0);
    expect(fsync(fd) == 0 && posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) == 0);
    sh("siltfs compact m");

    struct stat status;
    expect_ok(fstat(fd, &status));
    expect(status.st_nlink == 0 && status.st_mode == (S_IFREG | 0600) && status.st_mtime == 3);
    memset(bytes, 0, sizeof bytes);
    expect_equal(pread(fd, bytes, sizeof bytes, 0), size + 70000);
    expect_equal(strspn(bytes, "x"), size + 70000);
    expect_equal(fgetxattr(fd, "user.large", bytes, sizeof bytes), 9000);
    expect_ok(close(fd));
    remount();
    expect_file("m/file", "a new file of the same name");
    sh("siltfs compact m");
    expect_equal(stat_field("m", "items"), 4);
}

MOUNT_TEST(a_removed_directory_that_is_open_stays_empty) {
    expect_ok(mkdir("m/gone", 0755));
    int fd = open_file("m/gone", O_RDONLY, 0);
    struct stat status;
    expect(rmdir("m/gone") == 0 && fchmod(fd, 0700) == 0 && fstat(fd, &status) == 0);
    expect_equal(status.st_nlink, 0);
    expect_errno(mkdirat(fd, "child", 0755), ENOENT);
    expect_ok(close(fd));
}

MOUNT_TEST(link_counts_are_right_at_once) {
    expect_output("cd m; n() { stat --printf '%h ' \"$@\"; }; touch a; n a; ln a b; n a b;"
                  "mkdir d e; ln b d/c; n a d/c; rm b; n a; touch x; mv x d/c; n a; echo;"
                  "n . d; mv e d; n . d; mkdir f; mv -T f d/e; n . d; rmdir d/e; n d",
                  "1 2 2 3 3 2 1 \n4 2 3 3 3 3 2 ");
    sh("ln m/a m/d/again; echo shared > m/a");
    remount();
    expect_equal(stat_of("m/a").st_ino, stat_of("m/d/again").st_ino);
    expect_equal(stat_of("m/a").st_nlink, 2);
    expect_file("m/d/again", "shared\n");
}

enum { ENTRIES = 5000 };
enum meddling { UNLINK_EACH, ADD_OTHERS, COMPACT, SEEK_BACK, MEDDLINGS };

static void meddle(enum meddling meddling, DIR *directory, const char *name, int count) {
    char other[NAME_MAX + 2];
    snprintf(other, sizeof other, "+%s", name);
    if (meddling == UNLINK_EACH)
        expect_ok(unlinkat(dirfd(directory), name, 0));
    if (meddling == ADD_OTHERS)
        expect_ok(mkdirat(dirfd(directory), other, 0755));
    if (meddling == COMPACT && count % 1000 == 0)
        sh("siltfs compact m");
    if (meddling == SEEK_BACK && count % 100 == 0) {
        int64_t place = telldir(directory);
        rewinddir(directory);
        expect(readdir(directory));
        seekdir(directory, place);
    }
}

MOUNT_TEST_EACH(a_listing_gives_each_entry_once_whatever_happens_meanwhile, MEDDLINGS) {
    sh("mkdir m/d; cd m/d; seq 5000 | xargs touch");
    static int seen[ENTRIES + 1];
    DIR *directory = opendir("m/d");
    expect(directory);
    int count = 0;
    for (struct dirent *entry; (entry = readdir(directory));) {
        if (entry->d_name[0] == '.' || entry->d_name[0] == '+')
            continue;
        expect(entry->d_type == DT_REG && seen[strtol(entry->d_name, NULL, 10)]++ == 0);
        meddle(_i, directory, entry->d_name, ++count);
    }
    expect_equal(count, ENTRIES);
    expect_ok(closedir(directory));
    expect_errno(rmdir("m/d"), _i == UNLINK_EACH ? 0 : ENOTEMPTY);
}

MOUNT_TEST(a_name_may_hold_any_byte_and_be_255_long) {
    char path[300] = "m/", *name = path + 2;
    for (int pass = 0; pass < 2; pass++, remount()) {
        for (int byte = 1; byte < 256; byte++) {
            int length = byte == '.' ? 3 : (byte % 2 ? 255 : 1 + byte / 2);
            memset(name, byte, length);
            name[length] = '\0';
            if (byte != '/')
                (pass ? expect_file : put_file)(path, name);
        }
    }
    expect_output("find m -type f -printf . | wc -c", "254\n");
    memset(name, 'n', 256);
    expect_errno(mkdir(path, 0755), ENAMETOOLONG);
    expect_errno(access(path, F_OK), ENAMETOOLONG);
}

MOUNT_TEST(every_type_of_file_is_kept) {
    static char target[4096], found[4096];
    memset(target, 't', sizeof target - 1);
    expect(symlink(target, "m/link") == 0 && mkfifo("m/fifo", 0644) == 0);
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    struct sockaddr_un address = {AF_UNIX, "m/socket"};
    expect(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
           close(listener) == 0);
    remount();
    expect(readlink("m/link", found, sizeof found) == 4095 && strcmp(found, target) == 0);
    expect(S_ISSOCK(stat_of("m/socket").st_mode));
    expect_output("echo through > m/fifo & cat m/fifo; wait", "through\n");
    if (!running_as_root())
        return;
    expect_ok(mknod("m/device", S_IFBLK | 0600, makedev(259, 70000)));
    remount();
    expect(S_ISBLK(stat_of("m/device").st_mode));
    expect_equal(stat_of("m/device").st_rdev, makedev(259, 70000));
}

MOUNT_TEST(rename_takes_its_flags) {
    sh("echo file > m/a; mkdir m/b; echo inside > m/b/x");
    expect_errno(renameat2(AT_FDCWD, "m/a", AT_FDCWD, "m/b/x", RENAME_NOREPLACE), EEXIST);
    expect_ok(renameat2(AT_FDCWD, "m/a", AT_FDCWD, "m/b", RENAME_EXCHANGE));
    expect_ok(renameat2(AT_FDCWD, "m/b", AT_FDCWD, "m/a/y", RENAME_WHITEOUT));
    remount();
    expect_file("m/a/x", "inside\n");
    expect_file("m/a/y", "file\n");
    expect(S_ISCHR(stat_of("m/b").st_mode) && stat_of("m/b").st_rdev == 0);
}

TEST(the_table_of_inodes_stays_near_its_limit) {
    mount_start("inodes=500");
    int held = open_file("m/held", O_WRONLY | O_CREAT, 0644);
    sh("cd m; for i in $(seq 5000); do echo $i > $i; done; ls -l > /dev/null");
    while (stat_field("m", "referenced_inodes") > 1000)
        sh("stat m/$((RANDOM % 5000 + 1))");
    write_text(held, "still open");
    expect_ok(close(held));
    expect_file("m/held", "still open");
    sh("cd m; cat $(seq 5000) | cmp - <(seq 5000)");
    mount_stop();
}
