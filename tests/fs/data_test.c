/* File contents through a mount. */
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include "tests/fs/mounted.h"
#include "tests/support/random.h"

/* The first is written past the page cache when it creates a file, and the second through it. */
static const int write_modes[] = {O_WRONLY, O_RDWR};

MOUNT_TEST(appending_keeps_earlier_content_across_every_size_boundary) {
    sh("for size in 0 1 4094 2 61438 1 1 100 70000 1100000 5; do"
       "  head -c $size /dev/urandom > piece; cat piece >> m/file; cat piece >> plain;"
       "  cmp m/file plain; done");
    remount();
    sh("cmp m/file plain; echo more >> m/file; echo more >> plain; cmp m/file plain");
}

MOUNT_TEST_EACH(appenders_on_one_file_never_overwrite_each_other, COUNT_OF(write_modes)) {
    int first = open_file("m/log", write_modes[_i] | O_CREAT | O_APPEND, 0644);
    pid_t child = fork();
    int fd = child ? first : open_file("m/log", O_WRONLY | O_APPEND, 0);
    for (int i = 0; i < 2000; i++)
        write_text(fd, child ? "parent\n" : "the child\n");
    if (child == 0)
        _exit(0);
    expect(waitpid(child, NULL, 0) == child && close(fd) == 0);
    remount();
    expect_output("sort m/log | uniq -c", "   2000 parent\n   2000 the child\n");
}

MOUNT_TEST_EACH(a_reader_sees_each_write_at_once, COUNT_OF(write_modes)) {
    int writer = open_file("m/file", write_modes[_i] | O_CREAT, 0644);
    write_text(writer, "one");
    expect_file("m/file", "one");
    write_text(writer, " two");
    expect_file("m/file", "one two");
    expect_equal(pwrite(writer, "ONE", 3, 0), 3);
    expect_file("m/file", "ONE two");
    expect_ok(close(writer));
}

MOUNT_TEST(a_racing_reader_never_leaves_stale_pages) {
    int writer = open_file("m/file", O_WRONLY | O_CREAT, 0644), seen = 0;
    expect_ok(ftruncate(writer, sizeof seen));
    int reader = open_file("m/file", O_RDONLY, 0);
    pid_t child = fork();
    while (child == 0)
        expect_equal(pread(reader, &seen, sizeof seen, 0), sizeof seen);
    for (int i = 1; i < 5000; i++) {
        expect_equal(pwrite(writer, &i, sizeof i, 0), sizeof i);
        expect_equal(pread(reader, &seen, sizeof seen, 0), sizeof seen);
        expect_equal(seen, i);
    }
    expect(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
    expect(close(reader) == 0 && close(writer) == 0);
}

MOUNT_TEST(every_way_of_truncating_cuts_the_file_and_sets_its_time) {
    for (int way = 0; way < 3; way++) {
        sh("seq 100000 > m/file; touch -d @1000 m/file");
        int fd = open_file("m/file", O_WRONLY | (way == 0 ? O_TRUNC : 0), 0);
        expect_ok(way == 1 ? ftruncate(fd, 0) : (way == 2 ? truncate("m/file", 0) : 0));
        expect_ok(close(fd));
        expect_equal(stat_of("m/file").st_size, 0);
        expect_that(stat_of("m/file").st_mtime, >, 1000);
        sh("truncate -s 200000 m/file; cmp -n 200000 m/file /dev/zero");
    }
}

MOUNT_TEST(holes_are_made_found_and_free) {
    sh("head -c 1M /dev/urandom > plain; cp plain m/file; for f in plain m/file; do"
       "  fallocate -p -o 128K -l 256K $f; fallocate -p -o 1000 -l 10 $f; fallocate -l 2M $f; done;"
       "truncate -s 16T m/huge; echo end >> m/huge");
    remount();
    sh("cmp plain m/file");
    int fd = open_file("m/file", O_RDONLY, 0);
    expect_equal(lseek(fd, 0, SEEK_HOLE), 128 << 10);
    expect_equal(lseek(fd, 128 << 10, SEEK_DATA), 384 << 10);
    expect_errno(lseek(fd, 1 << 20, SEEK_DATA), ENXIO);
    expect_ok(close(fd));
    expect_that(stat_of("m/huge").st_blocks, <=, 128);
    expect_output("tail -c 4 m/huge", "end\n");
}

MOUNT_TEST(sparse_aware_tools_keep_the_data_of_small_files) {
    sh("mkdir m/in out; for size in 1 100 511 512 4096 4097 70000; do"
       "  head -c $size /dev/urandom > m/in/$size; cp m/in/$size m/in/$size.tail;"
       "  truncate -s 1M m/in/$size.tail; done");
    remount();
    sh("tar --sparse -C m -c in | tar -C out -x; diff -r m/in out/in;"
       "cp -r --sparse=always m/in out/copy; diff -r m/in out/copy");
}

MOUNT_TEST(copy_file_range_copies_between_any_offsets) {
    sh("head -c 3000000 /dev/urandom > m/from; echo start > m/to");
    int from = open_file("m/from", O_RDONLY, 0), to = open_file("m/to", O_RDWR, 0);
    expect_equal(copy_file_range(from, &(off_t){7}, to, &(off_t){3}, 5000000, 0), 3000000 - 7);
    expect(close(from) == 0 && close(to) == 0);
    sh("cmp m/to <(printf sta; tail -c +8 m/from)");
}

MOUNT_TEST(stores_through_a_shared_mapping_reach_the_image) {
    enum { SIZE = 200000 };
    static uint8_t expected[SIZE];
    random_fill(&(uint64_t){test_seed()}, expected, SIZE);
    int fd = open_file("m/file", O_RDWR | O_CREAT, 0644);
    expect_ok(ftruncate(fd, SIZE));
    uint8_t *map = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && close(fd) == 0);
    memcpy(map, expected, SIZE);
    expect_ok(munmap(map, SIZE));
    remount();
    fd = open_file("m/file", O_RDONLY, 0);
    map = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && memcmp(map, expected, SIZE) == 0);
    expect(munmap(map, SIZE) == 0 && close(fd) == 0);
}

TEST_EACH(fsync_and_synchronous_writes_sync_the_device, COUNT_OF(write_modes)) {
    mount_start("commit=1000");
    put_file("m/first", "so that the logs exist");
    for (int way = 0; way < 5; way++) {
        static const int flags[] = {O_SYNC, O_DSYNC, 0, 0, 0};
        unlink("m/file");
        int fd = open_file("m/file", write_modes[_i] | O_CREAT | flags[way], 0644);
        int directory = open_file("m", O_RDONLY, 0);
        int64_t before = stat_field("m", "device_syncs");
        write_text(fd, "text");
        expect_ok(way < 2 ? 0 : (way == 2 ? fdatasync(fd) : fsync(way == 3 ? fd : directory)));
        expect_that(stat_field("m", "device_syncs"), >, before);
        expect(close(fd) == 0 && close(directory) == 0);
    }
    mount_stop();
}

MOUNT_TEST(locks_exclude_each_other) {
    int first = open_file("m/file", O_RDWR | O_CREAT, 0644),
        second = open_file("m/file", O_RDWR, 0);
    struct flock range = {.l_type = F_WRLCK, .l_len = 10};
    expect(flock(first, LOCK_EX) == 0 && fcntl(first, F_OFD_SETLK, &range) == 0);
    expect_errno(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    expect_errno(fcntl(second, F_SETLK, &range), EAGAIN);
    expect_ok(close(first));
    expect(flock(second, LOCK_SH | LOCK_NB) == 0 && fcntl(second, F_SETLK, &range) == 0);
    expect_ok(close(second));
}

MOUNT_TEST(copy_file_range_keeps_holes_and_puts_them_over_data) {
    sh("truncate -s 200M m/from; for at in 0 100; do"
       "  echo data | dd of=m/from bs=1M seek=$at conv=notrunc status=none; done;"
       "head -c 3M /dev/urandom | tee plain > m/to");
    int from = open_file("m/from", O_RDONLY, 0), to = open_file("m/to", O_RDWR, 0);
    expect_equal(copy_file_range(from, &(off_t){2}, to, &(off_t){70000}, 1 << 30, 0),
                 (200 << 20) - 2);
    expect(close(from) == 0 && close(to) == 0);
    remount();
    sh("cmp m/to <(head -c 70000 plain; tail -c +3 m/from)");
    expect_that(stat_of("m/to").st_blocks, <=, 1024);
}

static void expect_sync(int64_t *syncs, bool succeeded) {
    int64_t before = *syncs;
    *syncs = stat_field("m", "device_syncs");
    expect(succeeded && *syncs > before);
}

#define expect_synced(call) (test_context("%s", #call), expect_sync(&syncs, (call) >= 0))

TEST_EACH(every_change_to_a_synchronous_file_syncs_the_device, 2 * COUNT_OF(write_modes)) {
    bool by_mount = _i % 2;
    mount_start(by_mount ? "commit=1000,sync" : "commit=1000");
    put_file("m/from", "text");
    int from = open_file("m/from", O_RDONLY, 0);
    int fd = open_file("m/file", write_modes[_i / 2] | O_CREAT | (by_mount ? 0 : O_SYNC), 0644);
    int64_t syncs = stat_field("m", "device_syncs");
    expect_synced(write(fd, "text", 4));
    expect_synced(copy_file_range(from, NULL, fd, NULL, 4, 0));
    expect_synced(fallocate(fd, 0, 0, 100));
    expect_synced(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 2));
    expect_synced(ftruncate(fd, 3));
    if (by_mount) {
        expect_synced(fchmod(fd, 0600));
        expect_synced(futimens(fd, NULL));
        expect_synced(fsetxattr(fd, "user.a", "1", 1, 0));
        expect_synced(fremovexattr(fd, "user.a"));
    }
    expect(close(fd) == 0 && close(from) == 0);
    mount_stop();
}

TEST_EACH(every_change_to_a_synchronous_directory_syncs_the_device, 2) {
    mount_start(_i ? "commit=1000,sync" : "commit=1000,dirsync");
    put_file("m/first", "so that the logs exist");
    int64_t syncs = stat_field("m", "device_syncs");
    expect_synced(mkdir("m/d", 0755));
    expect_synced(close(creat("m/file", 0644)));
    expect_synced(mkfifo("m/fifo", 0644));
    expect_synced(symlink("file", "m/symlink"));
    expect_synced(link("m/file", "m/link"));
    expect_synced(rename("m/link", "m/moved"));
    expect_synced(unlink("m/moved"));
    expect_synced(rmdir("m/d"));
    expect_synced(-shell_status("siltfs rm m/file"));
    mount_stop();
}
