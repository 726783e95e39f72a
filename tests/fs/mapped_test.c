/* Stores through a mapping that is still there, as seen by all that reads around the page cache.
 * Closing any descriptor of a file writes them back, and so does the end of a forked child that has
 * the mapping. So the tests keep the mapping from their children, and close nothing too early. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "kv/base/worker.h"
#include "tests/fs/mounted.h"
#include "tests/support/random.h"

enum { FILE_BYTES = 4 << 20, CHUNK = 64 << 10, PAGE = 4096, PAGES = FILE_BYTES / PAGE };

static char *map_file(const char *path, size_t size) {
    int fd = open_file(path, O_RDWR | O_CREAT, 0644);
    expect_ok(ftruncate(fd, (off_t)size));
    char *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && madvise(map, size, MADV_DONTFORK) == 0 && close(fd) == 0);
    return map;
}

/* The same bytes go to the file "expected". */
static void fill(char *map) {
    random_fill(&(uint64_t){test_seed()}, (uint8_t *)map, FILE_BYTES);
    int fd = open_file("expected", O_WRONLY | O_CREAT, 0644);
    expect(write(fd, map, FILE_BYTES) == FILE_BYTES && close(fd) == 0);
}

/* Writing back sets the time of the file, which tar may notice, and exit with 1. */
static const char *const readers[] = {
    "cp m/d/file found",
    "tar --sparse -C m/d -cf archive file || test $? = 1; tar -xOf archive > found",
    "dd if=m/d/file of=found iflag=direct bs=1M status=none",
    "siltfs cat m/d/file > found",
    "siltfs export m/d > archive; tar -xOf archive > found",
    "siltfs export m > archive; tar -xOf archive > found",
    "siltfs snapshot create --name s m; cp m/.snapshots/s/d/file found",
    "cp m/d/file m/copy; cp m/copy found",
    ("siltfs snapshot create --name s m; mkfs.siltfs replica;"
     "siltfs send --name s m | siltfs receive replica; siltfs cat replica /d/file > found"),
};

MOUNT_TEST_EACH(every_reader_sees_stores_that_are_still_mapped, COUNT_OF(readers)) {
    test_context("%s", readers[_i]);
    expect_ok(mkdir("m/d", 0755));
    char *map = map_file("m/d/file", FILE_BYTES);
    expect_equal(stat_of("m/d/file").st_blocks, 0);
    fill(map);
    sh(readers[_i]);
    sh("cmp expected found");
    expect_ok(munmap(map, FILE_BYTES));
}

/* These pages were never read. */
MOUNT_TEST(stores_to_pages_that_were_written_whole_are_seen_each_time) {
    static const char page[PAGE];
    int fd = open_file("m/file", O_RDWR | O_CREAT, 0644);
    expect(write(fd, page, PAGE) == PAGE && close(fd) == 0);
    char *map = map_file("m/file", PAGE);
    sh("mkdir m/d; ln m/file m/d/link");
    map[0] = '1';
    expect_output("siltfs cat m/file | tr -d '\\0'", "1");
    map[0] = '2';
    expect_output("siltfs export m/d > archive; tar -xOf archive | tr -d '\\0'", "2");
    expect_ok(munmap(map, PAGE));
}

MOUNT_TEST(du_diff_and_search_see_stores) {
    char *map = map_file("m/file", PAGE);
    sh("siltfs index on m; siltfs index wait m; siltfs snapshot create --name s m");
    memset(map, ' ', PAGE);
    expect_output("siltfs diff --since s m | grep -c file", "1\n");
    *stpcpy(map, "walrus") = ' ';
    expect_output("siltfs index wait m > /dev/null; siltfs search walrus m | grep -c file", "1\n");
    char *large = map_file("m/large", FILE_BYTES);
    fill(large);
    sh("siltfs du --json m/large | tr -dc '0-9a-z_\\n' | sed -n 's/stored_bytes//p'");
    expect_that(strtoll(shell_output(), NULL, 10), >=, FILE_BYTES);
    expect(munmap(map, PAGE) == 0 && munmap(large, FILE_BYTES) == 0);
}

MOUNT_TEST(an_import_replaces_stores_though_the_stored_bytes_are_the_same) {
    sh("mkdir in; echo text > in/file; siltfs import --from in m");
    char *map = map_file("m/file", strlen("text\n"));
    sh("siltfs import --from in m");
    map[0] = 'n';
    sh("siltfs import --from in m");
    expect_file("m/file", "text\n");
    expect_ok(munmap(map, strlen("text\n")));
}

MOUNT_TEST(holes_are_exact_between_stores_and_after_reading) {
    char *map = map_file("m/file", FILE_BYTES);
    int fd = open_file("m/file", O_RDONLY, 0);
    for (size_t i = 0; i < FILE_BYTES; i += PAGE)
        expect_equal(map[i], 0);
    expect_errno(lseek(fd, 0, SEEK_DATA), ENXIO);
    map[0] = map[CHUNK] = map[3 * CHUNK - 1] = 1;
    expect_equal(lseek(fd, 0, SEEK_HOLE), 3 * CHUNK);
    map[FILE_BYTES - 1] = 1;
    expect_equal(lseek(fd, 3 * CHUNK, SEEK_DATA), FILE_BYTES - CHUNK);
    map[(size_t)9 * CHUNK] = 1;
    expect_equal(lseek(fd, 3 * CHUNK, SEEK_DATA), 9 * CHUNK);
    expect_ok(close(fd));
    sh("fallocate -p -l 1M m/file");
    fd = open_file("m/file", O_RDONLY, 0);
    map[CHUNK] = 2;
    expect_equal(lseek(fd, 0, SEEK_DATA), CHUNK);
    expect(close(fd) == 0 && munmap(map, FILE_BYTES) == 0);
}

MOUNT_TEST(a_command_leaves_the_cached_pages_of_other_directories) {
    sh("mkdir m/a m/b; echo text > m/a/file; echo text > m/b/file; cat m/a/file m/b/file");
    char *map = map_file("m/b/file", strlen("text\n"));
    sh("siltfs du m/a");
    uint8_t is_cached = 0;
    expect(mincore(map, 1, &is_cached) == 0 && is_cached & 1 && munmap(map, 1) == 0);
}

enum { SEEKERS = 150 };

static pthread_barrier_t all_ready;

static void *seek_in_own_file(void *unused) {
    char path[32];
    snprintf(path, sizeof path, "m/%d", gettid());
    char *map = map_file(path, CHUNK);
    int fd = open_file(path, O_RDONLY, 0);
    memset(map, 1, CHUNK);
    pthread_barrier_wait(&all_ready);
    expect_equal(lseek(fd, 0, SEEK_HOLE), CHUNK);
    expect(close(fd) == 0 && munmap(map, CHUNK) == 0);
    return unused;
}

MOUNT_TEST(more_seekers_than_threads_can_wait_for_their_stores) {
    pthread_t seekers[SEEKERS];
    pthread_barrier_init(&all_ready, NULL, SEEKERS);
    for (int i = 0; i < SEEKERS; i++)
        expect_ok(pthread_create(&seekers[i], NULL, seek_in_own_file, NULL));
    for (int i = 0; i < SEEKERS; i++)
        expect_ok(pthread_join(seekers[i], NULL));
}

static const int ending_signals[] = {SIGTERM, SIGINT, SIGHUP};

TEST_EACH(a_signal_saves_every_store_even_if_the_mount_has_no_path, 2 * COUNT_OF(ending_signals)) {
    pid_t daemon = mount_start("");
    fill(map_file("m/file", FILE_BYTES));
    if (_i % 2)
        sh("fusermount3 -uz m");
    expect(kill(daemon, ending_signals[_i / 2]) == 0 && mount_await_exit() == 0);
    sh("siltfs cat image /file | cmp - expected");
}

/* Counts up in the pages in turn, and says how far it has got. */
static void store_for_ever(_Atomic uint64_t *done) {
    uint64_t *words = (uint64_t *)(void *)map_file("m/file", FILE_BYTES);
    signal(SIGBUS, _exit);
    for (uint64_t count = 1;; *done = count++)
        *(volatile uint64_t *)&words[count % PAGES * (PAGE / sizeof *words)] = count;
}

TEST(a_program_that_goes_on_storing_loses_nothing_that_it_stored) {
    pid_t daemon = mount_start("");
    _Atomic uint64_t *done =
        mmap(NULL, sizeof *done, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t storer = fork();
    if (storer == 0)
        store_for_ever(done);
    while (*done < PAGES)
        clock_sleep_us(1000);
    expect(kill(daemon, SIGTERM) == 0 && mount_await_exit() == 0);
    expect_equal(waitpid(storer, NULL, 0), storer);
    sh("siltfs cat image /file > found");
    int fd = open_file("found", O_RDONLY, 0);
    for (uint64_t count = *done - PAGES + 1, found; count <= *done; count++) {
        expect_equal(pread(fd, &found, sizeof found, (off_t)(count % PAGES * PAGE)), sizeof found);
        expect_equal(found, count);
    }
}

TEST(a_daemon_that_had_no_room_for_stores_ends_with_a_failure) {
    enum { TOO_MANY_BYTES = 10 << 20 };
    sh("mkfs.siltfs --size 8M image");
    pid_t daemon = mount_start("");
    random_fill(&(uint64_t){test_seed()}, (uint8_t *)map_file("m/file", TOO_MANY_BYTES),
                TOO_MANY_BYTES);
    expect_ok(kill(daemon, SIGTERM));
    expect_equal(WEXITSTATUS(mount_await_exit()), 1);
}
