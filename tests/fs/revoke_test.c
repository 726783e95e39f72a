/* What preloads.h relies on the kernel for, with a file system of one file. */
#include <pthread.h>
#include <sys/mman.h>

#include "fs/kernel/notifier.h"
#include "kv/base/worker.h"
#include "tests/fs/bare_session.h"
#include "tests/fs/mounted.h"

enum { PAGE = 4096, FILE_BYTES = 3 * PAGE, FILE_NODE = 2, SECONDS = 1000 };

static struct notifier notifier = {.preloads = PRELOADS_INITIALIZER,
                                   .lock = PTHREAD_RWLOCK_INITIALIZER};
static fuse_req_t _Atomic held_read;
static _Atomic pid_t preloading_thread;

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name) {
    (void)parent, (void)name;
    struct stat attributes = {.st_mode = S_IFREG | 0666, .st_nlink = 1, .st_size = FILE_BYTES};
    fuse_reply_entry(request, &(struct fuse_entry_param){.ino = FILE_NODE,
                                                         .attr = attributes,
                                                         .attr_timeout = SECONDS,
                                                         .entry_timeout = SECONDS});
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file) {
    (void)ino, (void)file;
    expect(size == PAGE && offset == PAGE);
    held_read = request;
}

static void *preload(void *result) {
    struct preload *mine = notifier.preloads.all;
    expect(preload_begin(mine, FILE_NODE));
    memset(mine->pages, 'p', FILE_BYTES);
    preloading_thread = gettid();
    *(int *)result = notifier_store(&notifier, mine, FILE_BYTES);
    preload_end(&notifier.preloads, mine);
    return NULL;
}

static bool waits_for_page(pid_t thread) {
    char path[64], stat[128] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", (int)thread);
    int fd = open(path, O_RDONLY);
    bool waits = fd >= 0 && read(fd, stat, sizeof stat - 1) > 0 && strstr(stat, ") D ");
    close(fd);
    return waits;
}

/* The first round shows what happens otherwise. */
TEST_EACH(a_revoked_preload_leaves_the_page_that_it_was_waiting_for, 2) {
    struct fuse_lowlevel_ops ops = {.lookup = on_lookup, .read = on_read};
    struct bare_session bare = bare_session_start(&ops);
    notifier.fd = fuse_session_fd(bare.session);

    int fd = open_file("m/file", O_RDONLY, 0), result;
    char *map = mmap(NULL, FILE_BYTES, PROT_READ, MAP_SHARED, fd, 0), page[PAGE];
    expect(map != MAP_FAILED && madvise(map, FILE_BYTES, MADV_RANDOM) == 0);
    expect_ok(posix_fadvise(fd, PAGE, PAGE, POSIX_FADV_WILLNEED));
    while (!held_read)
        clock_sleep_us(100);
    pthread_t thread;
    expect_ok(pthread_create(&thread, NULL, preload, &result));
    unsigned char resident = 0;
    while (!(resident & 1) || !waits_for_page(preloading_thread))
        expect_ok(mincore(map, PAGE, &resident));
    expect(_i == 0 || preloads_revoke(&notifier.preloads, FILE_NODE));
    expect_ok(fuse_reply_buf(held_read, memset(page, 'r', PAGE), PAGE));
    preloads_await(&notifier.preloads, FILE_NODE);
    expect_ok(pthread_join(thread, NULL));
    expect_equal(result, _i ? -EFAULT : 0);
    expect_equal(map[0], 'p');
    expect_equal(map[PAGE], _i ? 'r' : 'p');

    expect(munmap(map, FILE_BYTES) == 0 && close(fd) == 0);
    bare_session_stop(bare);
    preloads_free(&notifier.preloads);
}
