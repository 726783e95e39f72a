/* O_DIRECT beside the page cache. */
#include <linux/aio_abi.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#include "tests/fs/mounted.h"

enum { FILE_BYTES = 640 << 10, ROUNDS = 300, READERS = 3 };

static atomic_bool finished;

static void *keep_reading(void *unused) {
    int fd = open_file("m/file", O_RDONLY, 0);
    char *bytes = malloc(FILE_BYTES);
    while (!finished)
        expect_equal(pread(fd, bytes, FILE_BYTES, 0), FILE_BYTES);
    free(bytes);
    expect_ok(close(fd));
    return unused;
}

static void write_asynchronously(aio_context_t context, int fd, const char *bytes) {
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_PWRITE,
                           .aio_fildes = fd,
                           .aio_buf = (uintptr_t)bytes,
                           .aio_nbytes = FILE_BYTES};
    struct iocb *requests[] = {&request};
    struct io_event event;
    expect_equal(syscall(SYS_io_submit, context, 1, requests), 1);
    expect_equal(syscall(SYS_io_getevents, context, 1, 1, &event, NULL), 1);
    expect_equal(event.res, FILE_BYTES);
}

MOUNT_TEST(an_asynchronous_direct_write_leaves_no_stale_pages) {
    static _Alignas(4096) char written[FILE_BYTES], found[FILE_BYTES];
    aio_context_t context = 0;
    if (syscall(SYS_io_setup, 1, &context) != 0) {
        printf("SKIPPED: %s needs AIO\n", tcase_name());
        return;
    }
    int cached = open_file("m/file", O_RDWR | O_CREAT, 0644);
    int direct = open_file("m/file", O_RDWR | O_DIRECT, 0);
    expect_ok(ftruncate(cached, FILE_BYTES));
    pthread_t readers[READERS];
    for (int i = 0; i < READERS; i++)
        expect_ok(pthread_create(&readers[i], NULL, keep_reading, NULL));
    for (int round = 0; round < ROUNDS; round++) {
        test_context("round %d", round);
        memset(written, round, FILE_BYTES);
        write_asynchronously(context, direct, written);
        expect_equal(pread(cached, found, FILE_BYTES, 0), FILE_BYTES);
        expect(memcmp(found, written, FILE_BYTES) == 0);
    }
    finished = true;
    for (int i = 0; i < READERS; i++)
        expect_ok(pthread_join(readers[i], NULL));
    expect(syscall(SYS_io_destroy, context) == 0 && close(cached) == 0 && close(direct) == 0);
}
