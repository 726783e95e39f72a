/* Reading through mappings gives what a system call would, or leaves the read to one. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kv/base/sigbus.h"
#include "kv/device/device.h"
#include "kv/device/read_map.h"
#include "tests/support/random.h"
#include "tests/support/test.h"

enum { FILE_BYTES = 1 << 20, READ_BYTES = 8000, READS = 20000 };

static struct read_map map;
static uint8_t wanted[FILE_BYTES], found[READ_BYTES];

static void fill_file(int (*handle_sigbus)(void)) {
    signal(SIGBUS, SIG_DFL); /* a sanitizer has a handler */
    expect_ok(handle_sigbus());
    random_fill(&(uint64_t){test_seed()}, wanted, FILE_BYTES);
    map.fd = open("image", O_RDWR | O_CREAT, 0644);
    expect_equal(write(map.fd, wanted, FILE_BYTES), FILE_BYTES);
}

TEST(a_mapped_read_sees_writes_growth_and_holes) {
    const uint64_t far = READ_MAP_WINDOW_BYTES + 5000ULL;
    fill_file(silt_handle_sigbus);
    expect(read_map_read(&map, 100, found, READ_BYTES));
    expect(memcmp(found, wanted + 100, READ_BYTES) == 0);
    expect(!read_map_read(&map, far, found, READ_BYTES));
    expect_equal(pwrite(map.fd, wanted, READ_BYTES, far), READ_BYTES);
    expect(read_map_read(&map, far, found, READ_BYTES) && memcmp(found, wanted, READ_BYTES) == 0);
    expect_ok(fallocate(map.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, FILE_BYTES));
    expect(read_map_read(&map, 100, found, READ_BYTES));
    expect(memcmp(found, (uint8_t[READ_BYTES]){0}, READ_BYTES) == 0);
    read_map_destroy(&map);
}

TEST(reads_across_windows_beyond_them_or_past_the_end_are_left_to_the_caller) {
    fill_file(silt_handle_sigbus);
    expect_ok(ftruncate(map.fd, 2LL * READ_MAP_WINDOW_BYTES));
    expect(!read_map_read(&map, READ_MAP_WINDOW_BYTES - 1, found, 2));
    expect(!read_map_read(&map, (uint64_t)READ_MAP_WINDOWS * READ_MAP_WINDOW_BYTES, found, 1));
    expect(read_map_read(&map, FILE_BYTES / 2, found, READ_BYTES));
    expect_ok(ftruncate(map.fd, FILE_BYTES / 2));
    expect(!read_map_read(&map, FILE_BYTES / 2, found, READ_BYTES));
    read_map_destroy(&map);
}

TEST(a_program_that_handles_sigbus_only_for_writes_maps_no_reads) {
    fill_file(sigbus_handle_for_writes);
    expect(sigbus_is_handled() && !read_map_read(&map, 0, found, READ_BYTES));
}

static bool is_page_mapped(const uint8_t *address) {
    uint64_t entry = 0, page = (uintptr_t)address / (uint64_t)sysconf(_SC_PAGESIZE);
    int fd = open("/proc/self/pagemap", O_RDONLY);
    expect(pread(fd, &entry, sizeof entry, (off_t)(page * sizeof entry)) > 0 && close(fd) == 0);
    return entry >> 63;
}

TEST(released_pages_are_mapped_no_longer) {
    fill_file(silt_handle_sigbus);
    expect(read_map_read(&map, 70000, found, 1) && is_page_mapped(map.windows[0] + 70000));
    read_map_release(&map, 69999, 2);
    expect(!is_page_mapped(map.windows[0] + 70000));
    expect(read_map_read(&map, 70000, found, 1) && found[0] == wanted[70000]);
    read_map_release(&map, 0, UINT64_MAX);
    expect(!is_page_mapped(map.windows[0] + 70000));
    read_map_destroy(&map);
}

/* Most of them are mapped, and a third reach past the end, where a device has zeros. */
TEST(a_long_run_of_reads_from_a_device_is_right) {
    fill_file(silt_handle_sigbus);
    struct device *device;
    expect_ok(file_device_open("image", DEVICE_READ, 0, &(struct silt_reporter){0}, &device));
    const size_t end = FILE_BYTES / 3 * 2;
    expect_ok(ftruncate(map.fd, end));
    memset(wanted + end, 0, FILE_BYTES - end);
    for (uint64_t i = 0, random = test_seed(); i < READS; i++) {
        uint64_t offset = random_below(&random, FILE_BYTES - READ_BYTES);
        expect_ok(device->ops->read(device, offset, found, READ_BYTES));
        expect(memcmp(found, wanted + offset, READ_BYTES) == 0);
    }
    device->ops->close(device);
}
