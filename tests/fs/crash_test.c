/* Killed daemons, copies taken at unmount, and full hosts, on real mounts. */
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/wait.h>

#include "kv/base/worker.h"
#include "tests/fs/mounted.h"
#include "tests/support/random.h"

enum { WRITERS = 4, FILE_MAX = 1 << 17 };

/* Each writer makes numbered files in four calls, and counts the calls that have returned. */
enum call { CREATED, WRITTEN, RENAMED, REMOVED_OLDER, CALLS };

struct path {
    char text[64];
};

static struct path path_of(int round, int writer, uint64_t number, const char *suffix) {
    struct path path;
    snprintf(path.text, sizeof path.text, "m/%d/%d-%ju%s", round, writer, (uintmax_t)number,
             suffix);
    return path;
}

static size_t content_of(int writer, uint64_t number, uint8_t bytes[FILE_MAX]) {
    uint64_t random = hash_pair(test_seed() + writer, number);
    size_t size = 1 + random_skewed(&random, 16);
    random_content(&random, bytes, size);
    return size;
}

static void write_until_cut_off(int round, int writer, volatile uint64_t *calls) {
    static uint8_t bytes[FILE_MAX];
    for (uint64_t number = 0;; number++) {
        struct path draft = path_of(round, writer, number, ".new");
        size_t size = content_of(writer, number, bytes);
        int fd = open(draft.text, (writer % 2 ? O_WRONLY : O_RDWR) | O_CREAT, 0644);
        if (fd < 0 || (++*calls, write(fd, bytes, size) != (ssize_t)size) ||
            (++*calls, rename(draft.text, path_of(round, writer, number, "").text) != 0) ||
            (++*calls, number % 2 && unlink(path_of(round, writer, number - 1, "").text) != 0))
            _exit(0);
        ++*calls;
        close(fd);
    }
}

static bool has_content(struct path path, int writer, uint64_t number) {
    static uint8_t expected[FILE_MAX], found[FILE_MAX];
    size_t size = content_of(writer, number, expected);
    int fd = open(path.text, O_RDONLY);
    bool same = read(fd, found, sizeof found) == (ssize_t)size && !memcmp(found, expected, size);
    close(fd);
    return same;
}

/* The call that was under way may have happened too. */
static void expect_returned_calls(int round, int writer, uint64_t calls) {
    for (uint64_t number = 0; number * CALLS < calls; number++) {
        test_context("round %d, writer %d, file %ju, %ju calls", round, writer, (uintmax_t)number,
                     (uintmax_t)calls);
        struct path draft = path_of(round, writer, number, ".new"),
                    final = path_of(round, writer, number, "");
        uint64_t done = calls - number * CALLS,
                 removal = number % 2 ? UINT64_MAX : CALLS + REMOVED_OLDER;
        if (done > removal)
            expect_errno(access(final.text, F_OK), ENOENT);
        else if (done > RENAMED)
            expect(has_content(final, writer, number) ||
                   (done == removal && access(final.text, F_OK)));
        else if (done > WRITTEN)
            expect(has_content(draft, writer, number) || has_content(final, writer, number));
        else
            expect_ok(access(draft.text, F_OK));
        expect(done <= RENAMED || access(draft.text, F_OK) != 0);
    }
}

TEST(every_call_that_returned_survives_a_kill) {
    volatile uint64_t *calls =
        mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    uint64_t random = test_seed();
    pid_t daemon = mount_start(""), writers[WRITERS];
    for (int round = 0; round < 100; round++) {
        char directory[32];
        snprintf(directory, sizeof directory, "m/%d", round);
        expect_ok(mkdir(directory, 0755));
        for (int i = 0; i < WRITERS; i++) {
            calls[i] = 0;
            if ((writers[i] = fork()) == 0)
                write_until_cut_off(round, i, &calls[i]);
        }
        while (calls[round % WRITERS] == 0)
            clock_sleep_us(100);
        clock_sleep_us(random_skewed(&random, 18));
        expect(kill(daemon, SIGKILL) == 0 && WIFSIGNALED(mount_await_exit()));
        for (int i = 0; i < WRITERS; i++)
            expect_equal(waitpid(writers[i], NULL, 0), writers[i]);
        sh("siltfs umount m");
        daemon = mount_start("");
        for (int i = 0; i < WRITERS; i++)
            expect_returned_calls(round, i, calls[i]);
    }
    mount_stop();
    sh("fsck.siltfs -n image");
}

TEST(a_dead_mount_is_explained_and_cleared) {
    expect(kill(mount_start(""), SIGKILL) == 0 && WIFSIGNALED(mount_await_exit()));
    expect_refusal("siltfs mount image m", 1, "'siltfs umount' clears it");
    expect_refusal("siltfs stat m", 1, "daemon is gone");
    expect_output("siltfs umount m/; ls m", "");
}

/* Plain umount returns while the daemon has a backlog of merging, collecting and reaping. */
TEST(a_copy_taken_straight_after_umount_is_whole) {
    sh("mkfs.siltfs --size 48M image; mkdir tree;"
       "head -c 6M /dev/urandom | split -b 3000 -a 3 - tree/small;"
       "head -c 8M /dev/urandom | split -b 70000 - tree/large");
    for (int round = 0; round < 4 * test_scale(); round++) {
        mount_start("");
        sh("rm -rf m/tree; cp -r tree m; head -c 10M /dev/urandom > m/big; cp tree/large* m/tree;"
           "rm m/big; fusermount3 -u m && cp image copy");
        expect_ok(mount_await_exit());
        sh("fsck.siltfs -n copy; mv copy image");
        mount_start("ro");
        sh("diff -r tree m/tree");
        mount_stop();
    }
}

static void expect_full_is_not_stuck(void) {
    sh("head -c 1M /dev/urandom > piece; cp piece m/first");
    expect(shell_status("for i in $(seq 100); do cp piece m/$i; done") != 0);
    expect(strstr(shell_output(), "No space left on device"));
    struct statvfs status;
    expect(statvfs("m", &status) == 0 && status.f_bavail * status.f_frsize < 2 << 20);
    expect(shell_status("for i in $(seq 10000); do head -c 3000 piece > m/small$i; done") != 0);
    remount();
    sh("for i in first $(seq 20); do cmp piece m/$i; done; rm m/{1..8};"
       "cat piece piece piece piece > m/after; cmp m/after <(cat piece piece piece piece)");
    mount_stop();
    sh("fsck.siltfs -n image");
}

TEST(a_full_image_gives_enospc_and_rm_makes_room_at_once) {
    sh("mkfs.siltfs --size 32M image");
    mount_start("");
    expect_full_is_not_stuck();
    expect_that(stat_of("image").st_size, <=, 32 << 20);
}

static void put_image_on_small_host(void) {
    expect(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    sh("mkdir host; mount -t tmpfs -o size=32M none host; mkfs.siltfs host/image; ln -s host/image "
       "image");
}

TEST(a_full_host_gives_enospc_and_rm_makes_room_at_once) {
    if (!running_as_root())
        return;
    put_image_on_small_host();
    mount_start("");
    expect_full_is_not_stuck();
}

TEST_EACH(rm_works_when_something_else_has_filled_the_host, 2) {
    if (!running_as_root())
        return;
    put_image_on_small_host();
    mount_start("");
    sh("head -c 1M /dev/urandom > piece; for i in $(seq 12); do cp piece m/$i; done");
    if (_i)
        mount_stop();
    sh("! cat /dev/zero > host/filler");
    if (_i)
        mount_start("");
    expect(shell_status("for i in $(seq 100); do cp piece m/more$i; done") != 0);
    sh("rm -f m/{1..8} m/more*; cp piece m/after; for i in after {9..12}; do cmp piece m/$i; done");
    mount_stop();
    sh("fsck.siltfs -n image");
}
