/* Snapshots and streams, as users meet them on a mount. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/fs/mounted.h"
#include "tests/support/shell.h"

#define TREES ". \"$SOURCE/tests/support/trees.sh\";"

MOUNT_TEST(a_snapshot_keeps_every_kind_of_file_and_does_not_fool_cp_diff_or_tar) {
    sh(TREES "make_tree tree; siltfs import --from tree m; test ! -e m/.snapshots/v;"
             "siltfs snapshot create --name v m; test -z \"$(ls -A m | grep snapshots)\";"
             "echo changed >> m/linked; diff -q m/linked m/.snapshots/v/linked && exit 1;"
             "cp m/.snapshots/v/linked m/linked; cmp m/linked tree/linked;"
             "tar -C m -cf both.tar linked .snapshots/v/linked; test -z \"$(tar -tvf both.tar | "
             "grep 'link to')\";"
             "rm -r m/*; siltfs compact m; same_trees tree m/.snapshots/v;"
             "pack m/.snapshots/v | unpack copy; same_trees tree copy;"
             "siltfs export m/.snapshots/v | unpack exported; same_trees tree exported;"
             "cd m/.snapshots/v/dir; test \"$(/bin/pwd -P)\" = \"$PWD\"");
    ino_t ino = stat_of("m/.snapshots/v/linked").st_ino;
    remount();
    expect_equal(stat_of("m/.snapshots/v/dir/deeper/file").st_ino, ino);
}

MOUNT_TEST(nothing_under_snapshots_can_be_changed) {
    sh("mkdir m/d; echo text > m/file; siltfs snapshot create --name v m");
    expect_errno(mkdir("m/.snapshots/new", 0755), geteuid() ? EACCES : EROFS);
    expect_errno(rmdir("m/.snapshots"), EROFS);
    expect_errno(rmdir("m/.snapshots/v/d"), EROFS);
    expect_errno(unlink("m/.snapshots/v/file"), EROFS);
    expect_errno(rename("m/.snapshots/v/file", "m/moved"), EROFS);
    expect_errno(link("m/.snapshots/v/file", "m/linked"), EXDEV);
    expect_errno(chmod("m/.snapshots/v/file", 0), EROFS);
    expect_errno(truncate("m/.snapshots/v/file", 0), EROFS);
    sh("! echo more 2> /dev/null >> m/.snapshots/v/file");
    expect_refusal("siltfs rm m/.snapshots/v/d", 1, "snapshot");
    expect_refusal("mkdir in; siltfs import --from in m/.snapshots/v", 1, "snapshot");
    expect_file("m/.snapshots/v/file", "text\n");
}

MOUNT_TEST(a_deleted_snapshot_goes_at_once_but_its_open_files_stay) {
    sh("echo old > m/file; siltfs snapshot create --name v m; echo new > m/file; ls m/.snapshots");
    int fd = open_file("m/.snapshots/v/file", O_RDONLY, 0);
    expect_output(
        "siltfs snapshot delete --name v m; ls m/.snapshots; test ! -e m/.snapshots/v;"
        "siltfs compact m > /dev/null; siltfs snapshot create --name v m; cat m/.snapshots/v/file",
        "new\n");
    char text[8] = "";
    expect(read(fd, text, sizeof text) == 4 && strcmp(text, "old\n") == 0 && close(fd) == 0);
}

MOUNT_TEST(a_deleted_snapshot_that_was_read_gives_its_space_back) {
    sh("mkdir -p m/a/b; head -c 20M /dev/urandom > m/a/b/file; siltfs snapshot create --name v m;"
       "rm -r m/a; cat m/.snapshots/v/a/b/file > /dev/null; siltfs snapshot delete --name v m");
    while (stat_field("m", "used_bytes") > 4 << 20)
        sh("siltfs compact m");
}

MOUNT_TEST(diff_lists_each_kind_of_change) {
    sh("cd m; mkdir -p dir/sub doomed; touch dir/sub/inner doomed/file same edited gone moved;"
       "siltfs snapshot create --name v1 .; cat same; echo x > edited; rm gone; mv moved dir/there;"
       "mv dir/sub sub; touch $'new\\e[2J'; siltfs rm doomed; siltfs snapshot create --name v2 .; "
       "touch later");
    expect_output(
        "siltfs diff --since v1 --name v2 m",
        "renamed /moved -> /dir/there\nremoved /doomed/\nremoved /doomed/file\nchanged /edited\n"
        "removed /gone\nadded   /new\\x1b[2J\nrenamed /dir/sub/ -> /sub/\n");
    expect_output("siltfs diff --json --since v2 m | tr -d ' \\n'",
                  "{\"changes\":[{\"change\":\"added\",\"type\":\"file\",\"path\":\"/later\"}]}");
    expect_refusal("siltfs diff --since v2 --name v1 m", 1, "takes the earlier one");
}

TEST(rollback_needs_an_unmounted_image_and_force_to_discard_snapshots) {
    mount_start("");
    sh("for v in 1 2; do echo $v > m/file; siltfs snapshot create --name v$v m; done; echo 3 > "
       "m/file");
    expect_refusal("siltfs snapshot rollback --name v2 m", 1, "unmount");
    expect_refusal("siltfs snapshot create --name v2 m", 1, "already a snapshot 'v2'");
    expect_refusal("siltfs snapshot create --name a/b m", 1, "bad name");
    expect_refusal("siltfs snapshot serve --name v1 m", 1, "-o snapshot=");
    mount_stop();
    expect_refusal("siltfs snapshot rollback --name v0 image", 1, "no snapshot 'v0'");
    expect_refusal("siltfs mount -o snapshot=v0 image m", 1, "no snapshot 'v0'");
    expect_refusal("siltfs snapshot rollback --name v1 image", 1, "later snapshot 'v2'; --force");
    expect_output(
        "siltfs cat image file; siltfs snapshot rollback --name v2 image; siltfs cat image file;"
        "siltfs snapshot rollback --force --name v1 image; siltfs cat image file;"
        "siltfs snapshot list image | awk '{ print $NF }'; fsck.siltfs -n image > /dev/null",
        "3\n2\nDiscarded 1 later snapshot.\n1\nName\nv1\n");
}

MOUNT_TEST(a_receive_shows_at_once_through_whatever_was_cached) {
    sh(TREES
       "make_tree tree; mkfs.siltfs --from tree origin; siltfs snapshot create --name v1 origin;"
       "test ! -e m/dir; siltfs send --name v1 origin | siltfs receive m; same_trees tree m;"
       "mkdir o; siltfs mount origin o; cd o; echo changed > dir/1; echo more >> third; rm fifo "
       "linked;"
       "mv dir/deeper empty/; mv dir/4097 dir/4096; ln dir/65536 again; chmod 700 dir; cd ..;"
       "siltfs snapshot create --name v2 o; test ! -e m/again;"
       "siltfs send --name v2 --since v1 o | siltfs receive m; same_trees o m;"
       "same_trees o m/.snapshots/v2; same_trees tree m/.snapshots/v1; siltfs umount o;"
       "echo local > m/empty/deeper/file; rm m/again");
    expect_file("m/empty/deeper/file", "local\n");
    mount_stop();
    sh("fsck.siltfs -n image");
    mount_start("");
}

enum { REWRITTEN = 2000 };

static char first_byte(int number) {
    char path[32], byte = 0;
    snprintf(path, sizeof path, "m/%d", number);
    int fd = open_file(path, O_RDONLY | O_DIRECT, 0);
    expect(read(fd, &byte, 1) == 1 && close(fd) == 0);
    return byte;
}

/* The kernel has each file's old size, and none of its pages. */
static void *read_once_received(void *size) {
    while (first_byte(0) != 'n')
        continue;
    for (int number = REWRITTEN; number > 0; number--) {
        char path[32], text[16384];
        snprintf(path, sizeof path, "m/%d", number);
        int fd = open_file(path, O_RDONLY, 0);
        ssize_t total = 0;
        for (ssize_t got; (got = read(fd, text + total, sizeof text - total)) != 0; total += got)
            expect(got > 0);
        expect(close(fd) == 0 && !memchr(text, 0, total));
        expect_equal(total, *(int *)size);
    }
    return NULL;
}

MOUNT_TEST_EACH(a_file_that_is_read_as_a_receive_ends_has_its_new_size, 2) {
    int size = _i ? 5000 : 9000;
    setenv("size", _i ? "5000" : "9000", 1);
    sh("mkfs.siltfs origin; mkdir o; siltfs mount origin o;"
       "fill() { for i in {0..2000}; do printf \"%-$2s\" $1 > o/$i; done; };"
       "fill old 7000; siltfs snapshot create --name v1 o; fill new $size;"
       "siltfs snapshot create --name v2 o; siltfs umount o;"
       "siltfs send --name v1 origin | siltfs receive m; ls -l m > /dev/null");
    pthread_t reader;
    expect_ok(pthread_create(&reader, NULL, read_once_received, &size));
    sh("siltfs send --name v2 --since v1 origin | siltfs receive m");
    expect_ok(pthread_join(reader, NULL));
}

enum { SHRUNK = 100, SHRUNK_BYTES = 100000 };

/* Nothing has the kernel ask for the new sizes, and reads past the new ends come first. */
MOUNT_TEST(an_open_file_that_a_receive_has_shrunk_ends_where_it_should) {
    sh("mkfs.siltfs origin; mkdir o; siltfs mount origin o;"
       "head -c 1M /dev/zero | tr '\\0' x | tee o/{0..99} > /dev/null;"
       "siltfs snapshot create --name v1 o; truncate -s 100000 o/*;"
       "siltfs snapshot create --name v2 o; siltfs umount o;"
       "siltfs send --name v1 origin | siltfs receive m");
    int fds[SHRUNK];
    for (int number = 0; number < SHRUNK; number++) {
        char path[32];
        snprintf(path, sizeof path, "m/%d", number);
        fds[number] = open_file(path, O_RDONLY, 0);
    }
    sh("siltfs send --name v2 --since v1 origin | siltfs receive m");
    static char text[512 << 10];
    for (int number = 0; number < SHRUNK; number++) {
        for (off_t page = 250; page > 200; page -= 2)
            expect_ok(posix_fadvise(fds[number], page * 4096, 1, POSIX_FADV_WILLNEED));
        expect(pread(fds[number], text, 4096, 600000) == -1 && errno == ESTALE);
        expect_equal(pread(fds[number], text, sizeof text, 0), SHRUNK_BYTES);
        expect(!memchr(text, 0, SHRUNK_BYTES));
        expect(pread(fds[number], text, 4096, 600000) == 0 && close(fds[number]) == 0);
    }
}

static atomic_bool has_grown;

/* One reader has the kernel fetch the new size while another is copying the old pages. */
static void *read_as_it_grows(void *size) {
    int fd = open_file("m/file", O_RDONLY, 0);
    char *text = malloc(*(size_t *)size);
    while (!has_grown) {
        ssize_t got = pread(fd, text, *(size_t *)size, 0);
        expect(got > 0 && !memchr(text, 0, (size_t)got));
    }
    free(text);
    expect_ok(close(fd));
    return NULL;
}

MOUNT_TEST(a_file_that_receives_make_longer_never_shows_zeros_after_its_old_end) {
    sh("mkfs.siltfs origin; mkdir o; siltfs mount origin o; printf %900000s > o/file;"
       "for i in {0..60}; do printf %1000s >> o/file; siltfs snapshot create --name $i o; done;"
       "siltfs umount o; siltfs send --name 0 origin | siltfs receive m");
    pthread_t readers[4];
    size_t size = 1 << 20;
    for (int i = 0; i < 4; i++)
        expect_ok(pthread_create(&readers[i], NULL, read_as_it_grows, &size));
    sh("for i in {1..60}; do siltfs send --name $i --since $((i - 1)) origin | siltfs receive m;"
       "done");
    has_grown = true;
    for (int i = 0; i < 4; i++)
        expect_ok(pthread_join(readers[i], NULL));
    sh("test $(wc -c < m/file) = 961000");
}

TEST(an_interrupted_receive_says_how_to_resume) {
    sh("mkdir in; head -c 8M /dev/urandom | split -b 100000 - in/; mkfs.siltfs --from in origin;"
       "mkfs.siltfs image; siltfs snapshot create --name v origin; siltfs send --name v origin > "
       "all;"
       "if head -c 6M all | siltfs receive image 2> error; then exit 1; fi; grep 'cut short' error;"
       "test -z \"$(siltfs ls image)\"; token=$(grep -o -e '--resume [0-9a-f]*[.][0-9a-f]*' error);"
       "siltfs snapshot list image | grep -e \"$token\"; siltfs send --name v $token origin > rest;"
       "test $(stat -c %s rest) -lt 4000000; siltfs receive image < rest; mkdir out;"
       "siltfs export image | tar -C out -x; diff -r in out; fsck.siltfs -n image");
}

/* Each version has a file that says its number, at the top and further down. */
static void publish(const char *version) {
    setenv("v", version, 1);
    sh("mkdir -p in/dir; echo -n $v | tee in/top in/dir/inner in/only-$v; test -e origin || "
       "mkfs.siltfs origin;"
       "siltfs import --from in origin; siltfs snapshot create --name v$v origin");
}

static atomic_bool has_finished;

static void *read_on(void *switches) {
    for (char last = 0; !has_finished;) {
        char text[2];
        for (int i = 0; i < 2; i++) {
            int fd = open_file(i ? "m/dir/inner" : "m/top", O_RDONLY, 0);
            expect(read(fd, text, 2) == 1 && close(fd) == 0);
            *(atomic_int *)switches += last && last != *text;
            last = *text;
        }
    }
    return NULL;
}

TEST(a_replica_serves_one_version_while_it_receives_the_next_and_then_switches) {
    publish("1");
    publish("2");
    sh("mkfs.siltfs image; siltfs send --name v1 origin | siltfs receive image");
    mount_start("snapshot=v1");
    pthread_t reader;
    atomic_int switches = 0;
    expect_ok(pthread_create(&reader, NULL, read_on, &switches));
    expect_errno(mkdir("m/new", 0755), EROFS);
    expect_output(
        "siltfs send --name v2 --since v1 origin | siltfs receive m; cat m/top m/.snapshots/v2/top;"
        "test ! -e m/only-2",
        "Received snapshot 'v2'.\n12");
    expect_refusal("siltfs snapshot delete --name v1 m", 1, "being served");

    int old_file = open_file("m/only-1", O_RDONLY, 0),
        old_directory = open_file("m/dir", O_PATH, 0);
    enum { SWITCHES = 21 };
    for (int i = 1; i <= SWITCHES; i++) {
        if (i % 2)
            expect_output("siltfs snapshot serve --name v2 m; cat m/top m/dir/inner m/only-2",
                          "222");
        else
            expect_output(
                "siltfs snapshot serve --name v1 m; cat m/top m/dir/inner; test ! -e m/only-2",
                "11");
    }
    has_finished = true;
    expect_ok(pthread_join(reader, NULL));
    expect(switches > 0 && switches <= SWITCHES);

    char text[2];
    int inner = openat(old_directory, "inner", O_RDONLY);
    expect(read(old_file, text, 1) == 1 && read(inner, text + 1, 1) == 1 &&
           memcmp(text, "11", 2) == 0);
    expect(close(old_file) == 0 && close(inner) == 0 && close(old_directory) == 0);
    mount_stop();
}

TEST(deleting_or_rolling_back_on_an_unmounted_image_gives_the_space_back) {
    sh("mkdir in; head -c 30M /dev/urandom | split -b 3000 -a 4 - in/; head -c 30M /dev/urandom > "
       "in/large;"
       "mkfs.siltfs image; siltfs snapshot create --name empty image; siltfs import --from in "
       "image;"
       "siltfs snapshot rollback --name empty image");
    expect_that(stat_field("image", "used_bytes"), <, 4 << 20);
    sh("mkdir out; mv in out; siltfs import --from out image; siltfs snapshot create --name full "
       "image;"
       "siltfs rm image in; siltfs snapshot delete --name full image");
    expect_that(stat_field("image", "used_bytes"), <, 4 << 20);
}

MOUNT_TEST(a_reader_that_pauses_gets_the_same_stream) {
    sh("head -c 6M /dev/urandom > m/file; siltfs snapshot create --name v m; siltfs send --name v "
       "m > whole;"
       "siltfs send --name v m | { sleep 1.2; cat; } | cmp - whole");
}

TEST(a_snapshot_has_nothing_of_a_tree_that_was_just_removed) {
    sh("mkdir -p in/tree; head -c 9M /dev/urandom | split -b 9000 -a 4 - in/tree/; mkfs.siltfs "
       "--from in image;"
       "siltfs rm image tree; siltfs snapshot create --name v image; test $(siltfs send --name v "
       "image | wc -c) -lt 1000");
}
