/* Preloading on a mount, and above all that it never undoes a change. */
#include <dirent.h>
#include <linux/falloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "fs/ops/caller.h"
#include "kv/base/worker.h"
#include "tests/fs/mounted.h"
#include "tests/support/random.h"

enum { PAGE = 4096, FILES = 600, FILE_MAX_BYTES = 256 << 10 };

static char paths[FILES][32];
static int file_count;

/* Older kernels are given no preloads, and there is only the rest to check. */
static bool kernel_takes_preloads(void) {
    struct utsname system;
    char *minor;
    expect_ok(uname(&system));
    long major = strtol(system.release, &minor, 10);
    return major > 6 || (major == 6 && strtol(minor + 1, NULL, 10) >= 12);
}

static void list_files(const char *directory) {
    DIR *listing = opendir(directory);
    expect(listing);
    file_count = 0;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (entry->d_type == DT_REG)
            snprintf(paths[file_count++], sizeof *paths, "%.20s/%.8s", directory, entry->d_name);
    }
    closedir(listing);
}

/* Makes m/d with files that are all 'o', and lists it cold. */
static void fill_directory(int count, int size) {
    char script[200];
    snprintf(script, sizeof script,
             "mkdir m/d; head -c %d /dev/zero | tr '\\0' o | split -d -a 4 -b %d - m/d/",
             count * size, size);
    sh(script);
    remount();
    list_files("m/d");
}

static bool is_cached(const char *path) {
    int fd = open_file(path, O_RDONLY, 0);
    size_t size = (size_t)stat_of(path).st_size;
    unsigned char pages[FILE_MAX_BYTES / PAGE];
    void *map = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && mincore(map, size, pages) == 0);
    expect(munmap(map, size) == 0 && close(fd) == 0);
    return pages[(size - 1) / PAGE] & 1;
}

static size_t read_whole(const char *path, char *text) {
    int fd = open_file(path, O_RDONLY, 0);
    ssize_t size = read(fd, text, FILE_MAX_BYTES + 2 * PAGE);
    expect(size >= 0 && close(fd) == 0);
    return (size_t)size;
}

/* Reads the first files, and waits until the last has been preloaded. They are one step's. */
static void set_off_preloading(void) {
    static char text[FILE_MAX_BYTES + 2 * PAGE];
    for (int i = 0; i < 4; i++)
        read_whole(paths[i], text);
    while (kernel_takes_preloads() && !is_cached(paths[file_count - 1]))
        clock_sleep_us(1000);
}

static void expect_letters(const char *path, char letter, size_t size) {
    static char text[FILE_MAX_BYTES + 2 * PAGE];
    test_context("%s", path);
    expect_equal(read_whole(path, text), size);
    for (size_t i = 0; i < size; i++)
        expect_equal(text[i], letter);
}

MOUNT_TEST_EACH(a_preloaded_file_is_whole_and_has_zeros_behind_its_end, 3) {
    int size = _i == 0 ? 100 : 9000;
    fill_directory(16, size);
    if (_i == 2) {
        sh("siltfs snapshot create --name s m; rm -r m/d");
        list_files("m/.snapshots/s/d");
    }
    set_off_preloading();
    const char *last = paths[file_count - 1];
    int fd = open_file(last, O_RDONLY, 0);
    const char *map = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && close(fd) == 0);
    for (int i = size; i % PAGE; i++)
        expect_equal(map[i], 0);
    expect_ok(munmap((void *)map, size));
    for (int i = 0; i < file_count; i++)
        expect_letters(paths[i], 'o', size);
}

MOUNT_TEST(listing_preloads_nothing) {
    fill_directory(100, 9000);
    sh("ls -lR m > /dev/null; find m -size +1 > /dev/null; du -s m > /dev/null");
    for (int i = 0; i < file_count; i++)
        expect(!is_cached(paths[i]));
}

MOUNT_TEST(files_that_have_just_been_written_are_preloaded_too) {
    fill_directory(16, 9000);
    sh("echo more >> m/d/0001; echo text > m/made; echo more >> m/made; echo text 1<> m/mapped;"
       "cp -r m/d m/e; rm -r m/d; mkdir m/d; for i in {10..25}; do printf %9000s > m/d/$i; done");
    list_files("m/d");
    set_off_preloading();
    expect_letters(paths[file_count - 1], ' ', 9000);
}

MOUNT_TEST(stores_through_a_mapping_survive_before_and_after_preloading) {
    fill_directory(16, 3 * PAGE);
    const char *mapped[] = {paths[10], paths[file_count - 1]};
    char *maps[2];
    for (int i = 0; i < 2; i++) {
        int fd = open_file(mapped[i], O_RDWR, 0);
        maps[i] = mmap(NULL, 3 * (size_t)PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        expect(maps[i] != MAP_FAILED && close(fd) == 0);
        expect_ok(madvise(maps[i], 3 * (size_t)PAGE, MADV_DONTFORK));
        if (i == 1)
            set_off_preloading();
        memset(maps[i], 'n', 3 * (size_t)PAGE);
    }
    expect_output("siltfs export m/d | tar -xO | tr -cd n | wc -c", "24576\n");
    for (int i = 0; i < 2; i++)
        expect(maps[i][0] == 'n' && munmap(maps[i], 3 * (size_t)PAGE) == 0);
}

MOUNT_TEST(a_preloaded_file_takes_every_change_at_the_first_try) {
    fill_directory(16, 9000);
    set_off_preloading();
    int fds[4];
    for (int i = 0; i < COUNT_OF(fds); i++)
        fds[i] = open_file(paths[file_count - 1 - i], O_RDWR, 0);
    expect_equal(write(fds[0], "n", 1), 1);
    expect_ok(ftruncate(fds[1], 1));
    expect_ok(fallocate(fds[2], 0, 0, 10000));
    expect_equal(copy_file_range(fds[0], NULL, fds[3], NULL, 1, 0), 1);
    for (int i = 0; i < COUNT_OF(fds); i++)
        expect_ok(close(fds[i]));
}

/* The kernel withdraws its GETXATTR, and takes the file to have no capabilities. It must know by
 * then that there is no FLUSH, or the writer could not exit. */
static void kill_a_writer_unheard(pid_t daemon, int fd) {
    expect_ok(close(dup(fd)));
    expect(kill(daemon, SIGSTOP) == 0 && waitpid(daemon, NULL, WUNTRACED) == daemon);
    pid_t writer = fork();
    if (writer == 0)
        _exit(write(fd, "k", 1) != 1);
    char script[200];
    snprintf(script, sizeof script,
             "timeout 20 sh -c 'until grep -q \"^%d \" /proc/%d/syscall; do sleep 0.01; done'",
             SYS_write, writer);
    int status = shell_status(script);
    bool is_dead = kill(writer, SIGKILL) == 0 && waitpid(writer, NULL, 0) == writer;
    expect(kill(daemon, SIGCONT) == 0 && status == 0 && is_dead);
}

/* The daemon cannot tell this write from one whose pages the preload has overwritten. */
TEST(an_unannounced_write_to_a_preloaded_file_must_be_made_again) {
    if (!running_as_root())
        return;
    mount_start("");
    fill_directory(16, PAGE);
    mount_stop();
    pid_t daemon = mount_start("");
    list_files("m/d");
    int fd = open_file(paths[10], O_RDWR, 0);
    kill_a_writer_unheard(daemon, fd);
    set_off_preloading();
    static char news[PAGE];
    memset(news, 'n', sizeof news);
    if (kernel_takes_preloads() && callers_can_be_traced())
        expect_errno(write(fd, news, PAGE), EINTR);
    expect(write(fd, news, PAGE) == PAGE && close(fd) == 0);
    expect_letters(paths[10], 'n', PAGE);
    remount();
    expect_letters(paths[10], 'n', PAGE);
    mount_stop();
}

TEST(a_stranger_may_write_to_an_inherited_file_under_allow_root) {
    if (!running_as_root())
        return;
    mount_start("allow_root");
    fill_directory(16, 1);
    int fd = open_file(paths[file_count - 1], O_RDWR, 0);
    for (int i = 0; i < file_count - 1; i++, clock_sleep_us(1000))
        expect_letters(paths[i], 'o', 1);
    act_unprivileged(true);
    expect(write(fd, "n", 1) == 1 && close(fd) == 0);
    act_unprivileged(false);
    expect_letters(paths[file_count - 1], 'n', 1);
    mount_stop();
}

/* ---- Races ---- */

enum change { WRITE, MAP, TRUNCATE, PUNCH, APPEND, COPY, DIRECT, CHANGES };
enum {
    RACES = 20 * CHANGES,
    RACED_BYTES = 62 * PAGE + 100,
    CUT_BYTES = PAGE + 10,
    NEWS_AT = 60 * PAGE,
    NEWS_BYTES = 8192
};

static char raced_paths[RACES][sizeof *paths];

/* Returns the size. */
static size_t text_after(enum change change, char *text) {
    memset(text, 'o', RACED_BYTES);
    if (change == TRUNCATE) {
        memset(text + CUT_BYTES, 0, RACED_BYTES - CUT_BYTES);
        return RACED_BYTES;
    }
    memset(text + (change == APPEND ? RACED_BYTES : NEWS_AT), change == PUNCH ? 0 : 'n',
           change == APPEND ? PAGE : NEWS_BYTES);
    return RACED_BYTES + (change == APPEND ? PAGE : 0);
}

/* Lengthening by a write drops no page, so any that came late would show in the hole. */
static void cut_and_lengthen(int fd) {
    expect_ok(ftruncate(fd, CUT_BYTES));
    clock_sleep_us(1000);
    expect_equal(lseek(fd, 0, SEEK_END), CUT_BYTES);
    expect_equal(pwrite(fd, "", 1, RACED_BYTES - 1), 1);
}

static void make_change(enum change change, int fd, char *map, int source) {
    static _Alignas(PAGE) char news[NEWS_BYTES];
    memset(news, 'n', sizeof news);
    if (change == WRITE || change == DIRECT)
        expect_equal(pwrite(fd, news, NEWS_BYTES, NEWS_AT), NEWS_BYTES);
    else if (change == MAP)
        memcpy(map + NEWS_AT, news, NEWS_BYTES);
    else if (change == TRUNCATE)
        cut_and_lengthen(fd);
    else if (change == PUNCH)
        expect_ok(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, NEWS_AT, NEWS_BYTES));
    else if (change == APPEND)
        expect_equal(pwrite(fd, news, PAGE, RACED_BYTES), PAGE);
    else
        expect_equal(copy_file_range(source, &(off_t){0}, fd, &(off_t){NEWS_AT}, NEWS_BYTES, 0),
                     NEWS_BYTES);
}

static void list_race(int race) {
    char directory[16];
    snprintf(directory, sizeof directory, "m/%d", race);
    list_files(directory);
}

/* Each directory has three tiny files to set preloading off, and then the one that is changed. */
static void prepare_races(void) {
    static char text[RACED_BYTES];
    _Static_assert(RACES == 140, "the script makes as many");
    sh("rm -rf m/*; printf %8192s | tr ' ' n > m/news; mkdir m/{0..139};"
       "echo | tee m/{0..139}/{a..d} > /dev/null");
    for (int race = 0; race < RACES; race++) {
        list_race(race);
        memcpy(raced_paths[race], paths[3], sizeof *paths);
        int fd = open_file(paths[3], O_WRONLY, 0);
        expect(write(fd, memset(text, 'o', sizeof text), sizeof text) == sizeof text);
        expect_ok(close(fd));
    }
    remount();
}

/* The change comes once the first page has arrived, or else while the file is being read. */
static void run_race(int race, int source, uint64_t *random) {
    static char text[FILE_MAX_BYTES + 2 * PAGE];
    enum change change = race % CHANGES;
    list_race(race);
    int fd = open_file(paths[3], O_RDWR | (change == DIRECT ? O_DIRECT : 0), 0);
    char *map = mmap(NULL, RACED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    expect(map != MAP_FAILED && madvise(map, RACED_BYTES, MADV_RANDOM) == 0);
    read_whole(paths[0], text);
    read_whole(paths[1], text);
    unsigned char resident = 0;
    uint64_t end_ns =
        clock_ns() + random_below(random, random_one_in(random, 2) ? 200000 : 5000000);
    while (!(resident & 1) && clock_ns() < end_ns)
        expect_ok(mincore(map, PAGE, &resident));
    make_change(change, fd, map, source);
    clock_sleep_us(1000);
    expect(munmap(map, RACED_BYTES) == 0 && close(fd) == 0);
}

static void expect_changes(void) {
    static char wanted[FILE_MAX_BYTES], found[FILE_MAX_BYTES + 2 * PAGE];
    for (int race = 0; race < RACES; race++) {
        test_context("%s after change %d", raced_paths[race], race % CHANGES);
        size_t size = text_after(race % CHANGES, wanted);
        expect_equal(read_whole(raced_paths[race], found), size);
        expect(memcmp(found, wanted, size) == 0);
    }
}

MOUNT_TEST(changes_that_race_with_preloads_are_never_undone) {
    uint64_t random = test_seed();
    for (int round = 0; round < test_scale(); round++) {
        prepare_races();
        int source = open_file("m/news", O_RDONLY, 0);
        for (int race = 0; race < RACES; race++)
            run_race(race, source, &random);
        expect_ok(close(source));
        expect_changes();
        remount();
        expect_changes();
    }
}

static atomic_bool has_received;

/* It goes slowly, so that preloading is still under way as the receive ends. */
static void *read_until_received(void *unused) {
    static char text[FILE_MAX_BYTES + 2 * PAGE];
    for (int i = 0; !has_received; i = (i + 1) % file_count, clock_sleep_us(50)) {
        int fd = open_file(paths[i], O_RDONLY, 0);
        ssize_t size = read(fd, text, sizeof text);
        expect(size > 0 ? !memchr(text, 0, (size_t)size) : errno == ESTALE);
        expect_ok(close(fd));
    }
    return unused;
}

MOUNT_TEST(a_receive_replaces_what_has_been_preloaded_and_what_is_on_its_way) {
    sh("mkfs.siltfs origin; mkdir o; siltfs mount origin o; mkdir o/d;"
       "fill() { head -c $((600 * $2)) /dev/zero | tr '\\0' $1 | split -d -b $2 -a 4 - o/d/;"
       "siltfs snapshot create --name $1 o; }; fill o 200000; fill n 5000; siltfs umount o;"
       "siltfs send --name o origin | siltfs receive m; siltfs send --name n --since o origin > n");
    list_files("m/d");
    pthread_t reader;
    expect_ok(pthread_create(&reader, NULL, read_until_received, NULL));
    sh("siltfs receive m < n");
    has_received = true;
    expect_ok(pthread_join(reader, NULL));
    for (int i = 0; i < file_count; i++) {
        expect_letters(paths[i], 'n', 5000);
        expect_equal(stat_of(paths[i]).st_size, 5000);
    }
}
