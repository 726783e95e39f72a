/* Appending through a mapping: what it saves, and that it is as safe as writing. */
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kv/device/device.h"
#include "kv/device/mapping.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { FILE_BYTES = 4 * MAPPING_BYTES, PUTS = 100000 };

static uint8_t wanted[FILE_BYTES], found[FILE_BYTES];

static void allow_mapping(void) {
    signal(SIGBUS, SIG_DFL); /* a sanitizer has a handler */
    expect_ok(silt_handle_sigbus());
}

static struct device *filled_device(void) {
    allow_mapping();
    struct device *device;
    expect_ok(file_device_open("image", DEVICE_CREATE, 0, &(struct silt_reporter){0}, &device));
    memset(wanted, 'x', FILE_BYTES);
    expect_ok(device->ops->write(device, 0, wanted, FILE_BYTES));
    return device;
}

static uint64_t write_calls(void) {
    char text[256] = {0};
    int fd = open("/proc/self/io", O_RDONLY);
    expect(fd >= 0 && read(fd, text, sizeof text - 1) > 0);
    close(fd);
    return strtoull(strstr(text, "syscw:") + strlen("syscw:"), NULL, 10);
}

/* Returns the number of system calls that wrote. */
static uint64_t append_many(struct device *device) {
    uint64_t random = test_seed(), offset = 12345, limit = FILE_BYTES - 54321;
    uint64_t calls = write_calls();
    for (size_t size; offset < limit; offset += size) {
        size = 1 + random_below(&random, limit - offset < 300 ? limit - offset : 300);
        random_fill(&random, wanted + offset, size);
        expect_ok(device->ops->append(device, offset, wanted + offset, size, limit));
    }
    calls = write_calls() - calls;
    expect_ok(device->ops->read(device, 0, found, FILE_BYTES));
    expect(memcmp(found, wanted, FILE_BYTES) == 0);
    device->ops->close(device);
    return calls;
}

TEST(appends_take_a_call_for_each_mapping_and_keep_within_their_limit) {
    expect_equal(append_many(filled_device()), FILE_BYTES / MAPPING_BYTES);
}

TEST_EACH(a_program_that_ignores_or_blocks_sigbus_gets_plain_writes, 2) {
    struct device *device = filled_device();
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGBUS);
    if (_i)
        signal(SIGBUS, SIG_IGN);
    else
        sigprocmask(SIG_BLOCK, &set, NULL);
    expect_that(append_many(device), >, 1000);
    expect(!_i || signal(SIGBUS, SIG_DFL) == SIG_IGN);
}

TEST(a_fault_in_the_mapping_becomes_a_plain_write) {
    struct device *device = filled_device();
    for (int round = 0; round < 3; round++) {
        expect_ok(device->ops->append(device, 0, "first", 5, FILE_BYTES));
        expect_ok(truncate("image", 0));
        expect_ok(device->ops->append(device, 5, "second", 6, FILE_BYTES));
        expect_ok(device->ops->read(device, 5, found, 6));
        expect(memcmp(found, "second", 6) == 0);
    }
    device->ops->close(device);
}

static void expect_death_by(int number, void (*life)(void)) {
    pid_t child = fork();
    if (child == 0) {
        life();
        _exit(0);
    }
    int status;
    expect(waitpid(child, &status, 0) == child && WIFSIGNALED(status));
    expect_equal(WTERMSIG(status), number);
}

static void append_and_raise(void) {
    append_many(filled_device());
    raise(SIGBUS);
}

TEST(any_other_sigbus_ends_the_process) {
    expect_death_by(SIGBUS, append_and_raise);
}

static void put_and_die(void) {
    allow_mapping();
    struct silt *db;
    expect_ok(silt_open("image", &(struct silt_options){.commit_ms = 600000}, &db));
    uint64_t calls = write_calls();
    for (uint64_t i = 0; i < PUTS; i++) {
        random_fill(&(uint64_t){i}, wanted, 100);
        expect_ok(silt_put(db, (struct silt_key){1, &i, sizeof i}, wanted, 100));
    }
    expect_that(write_calls() - calls, <, PUTS / 2);
    raise(SIGKILL);
}

TEST(a_run_of_puts_needs_few_calls_and_survives_its_process) {
    expect_ok(silt_format("image", &(struct silt_format_options){0}));
    expect_death_by(SIGKILL, put_and_die);
    struct silt *db;
    struct silt_value value = {0};
    expect_ok(silt_open("image", &(struct silt_options){0}, &db));
    for (uint64_t i = 0; i < PUTS; i++) {
        random_fill(&(uint64_t){i}, wanted, 100);
        expect_ok(silt_get(db, (struct silt_key){1, &i, sizeof i}, &value));
        expect(value.size == 100 && memcmp(value.data, wanted, 100) == 0);
    }
    free(value.data);
    expect_ok(silt_close(db));
}

TEST(a_program_that_has_not_asked_keeps_sigbus) {
    signal(SIGBUS, SIG_DFL);
    struct silt *db;
    expect_ok(silt_format("image", &(struct silt_format_options){0}));
    expect_ok(silt_open("image", &(struct silt_options){.commit_ms = 600000}, &db));
    for (uint64_t i = 0; i < PUTS; i++)
        expect_ok(silt_put(db, (struct silt_key){1, &i, sizeof i}, wanted, 100));
    expect(signal(SIGBUS, SIG_IGN) == SIG_DFL);
    expect_ok(silt_close(db));

    expect_equal(silt_handle_sigbus(), -EBUSY);
    expect(signal(SIGBUS, SIG_DFL) == SIG_IGN);
    expect_ok(silt_handle_sigbus());
    expect_ok(silt_handle_sigbus());
}
