/* The device back end for image files and block devices. */
#include "kv/device/device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "kv/base/file_io.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"
#include "kv/device/mapping.h"
#include "kv/device/read_map.h"
#include "kv/device/readahead.h"

enum {
    LOCK_RETRY_US = 5000,

    /* Writes this large start on their way to the disk at once, so that a later sync is short. */
    EARLY_WRITEBACK_BYTES = 512 << 10,
    /* A write holds the file's lock, and sizes the folios that it makes. Appends to a log wait for
     * the one, and later pay for the other. An aligned piece of this size is the least that spares
     * reads a level of the page cache's tree. */
    WRITE_PIECE_BYTES = 256 << 10,

    /* A read this small is a lookup's, and one this slow has waited for the disk. */
    LOOKUP_MAX_BYTES = 16 << 10,
    MISS_NS = 25000,

    /* After so many quick lookups the next are expected to be cached too, and go through a mapping.
     * Reading the clock is a noticeable part of one, so they are only sampled. */
    WARM_STREAK = 256,
    WARM_TIMED_ONE_IN = 8,
};

struct file_device {
    struct device device;
    int fd;
    bool is_block;
    struct readahead readahead;
    struct mapping mapping;
    struct read_map read_map;
};

static struct file_device *file_of(struct device *device) {
    return (struct file_device *)device;
}

static void file_announce(struct device *device, uint64_t offset, uint64_t size) {
    posix_fadvise(file_of(device)->fd, (off_t)offset, (off_t)size, POSIX_FADV_WILLNEED);
}

/* False if the host will not tell. The mapping is never touched, so it cannot fault. */
static bool is_uncached(int fd, uint64_t offset) {
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    void *page = mmap(NULL, 1, PROT_NONE, MAP_SHARED, fd, (off_t)(offset - offset % page_bytes));
    if (page == MAP_FAILED)
        return false;
    uint8_t residence;
    bool is_absent = mincore(page, 1, &residence) == 0 && !(residence & 1);
    munmap(page, 1);
    return is_absent;
}

/* A host that has dropped what the earlier misses brought in would not keep a whole region. */
static void note_miss(struct file_device *file, uint64_t offset) {
    uint64_t earliest;
    if (readahead_note_miss(&file->readahead, offset, &earliest) &&
        !is_uncached(file->fd, earliest))
        file_announce(&file->device, offset - offset % READAHEAD_REGION_BYTES,
                      READAHEAD_REGION_BYTES);
}

static int file_read(struct device *device, uint64_t offset, void *data, size_t size) {
    static _Thread_local uint32_t quick_streak;
    struct file_device *file = file_of(device);
    if (size > LOOKUP_MAX_BYTES)
        return file_read_at(file->fd, offset, data, size);
    bool is_warm = ++quick_streak >= WARM_STREAK;
    bool is_timed = !is_warm || quick_streak % WARM_TIMED_ONE_IN == 0;
    uint64_t start_ns = is_timed ? clock_ns() : 0;
    int error = is_warm && read_map_read(&file->read_map, offset, data, size)
                    ? 0
                    : file_read_at(file->fd, offset, data, size);
    if (is_timed && clock_ns() - start_ns >= MISS_NS) {
        quick_streak = 0;
        note_miss(file, offset);
    }
    return error;
}

static int file_write(struct device *device, uint64_t offset, const void *data, size_t size) {
    int fd = file_of(device)->fd;
    const uint8_t *bytes = data;
    for (size_t done = 0, piece; done < size; done += piece) {
        piece = min_u64(size - done, WRITE_PIECE_BYTES - (offset + done) % WRITE_PIECE_BYTES);
        int error = file_write_at(fd, offset + done, (struct slice){bytes + done, piece});
        if (error)
            return error;
    }
    if (size >= EARLY_WRITEBACK_BYTES)
        sync_file_range(fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
    return 0;
}

static int file_append(struct device *device, uint64_t offset, const void *data, size_t size,
                       uint64_t limit) {
    bool is_done =
        mapping_write(&file_of(device)->mapping, offset, (struct slice){data, size}, limit);
    return is_done ? 0 : file_write(device, offset, data, size);
}

static int file_sync(struct device *device) {
    return fdatasync(file_of(device)->fd) == 0 ? 0 : -errno;
}

static struct device_geometry file_geometry(struct device *device) {
    const struct file_device *file = file_of(device);
    struct device_geometry geometry = {.growable = !file->is_block};
    off_t end = lseek(file->fd, 0, SEEK_END);
    geometry.size_bytes = end > 0 ? (uint64_t)end : 0;
    struct statvfs host;
    if (geometry.growable && fstatvfs(file->fd, &host) == 0)
        geometry.host_free_bytes = host.f_blocks ? host.f_bavail * host.f_frsize : INT64_MAX;
    return geometry;
}

static int file_reserve(struct device *device, uint64_t offset, uint64_t size) {
    const struct file_device *file = file_of(device);
    if (file->is_block)
        return 0;
    int result;
    do
        result = fallocate(file->fd, 0, (off_t)offset, (off_t)size);
    while (result != 0 && errno == EINTR);
    if (result == 0 || errno != EOPNOTSUPP)
        return result == 0 ? 0 : file_last_error();

    /* A host that cannot promise space reports its lack when we write. */
    if (file_geometry(device).size_bytes >= offset + size)
        return 0;
    return ftruncate(file->fd, (off_t)(offset + size)) == 0 ? 0 : file_last_error();
}

static void file_discard(struct device *device, uint64_t offset, uint64_t size) {
    const struct file_device *file = file_of(device);
    uint64_t end = file_geometry(device).size_bytes;
    if (offset >= end)
        return;
    if (!file->is_block && size == DEVICE_REST && ftruncate(file->fd, (off_t)offset) == 0)
        return;
    uint64_t range[2] = {offset, size < end - offset ? size : end - offset};
    if (!file->is_block)
        fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                  (off_t)range[1]);
    else
        ioctl(file->fd, BLKDISCARD, range);
}

/* Announcing has the host cache single pages, which cost more processor time than all the rest of a
 * read. A real read gets large folios, and one that goes nowhere copies nothing. */
static void file_stream(struct device *device, uint64_t offset, uint64_t size) {
    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    struct stat status;
    if (nowhere < 0 || fstat(nowhere, &status) != 0 || !S_ISCHR(status.st_mode) ||
        sendfile(nowhere, file_of(device)->fd, &(off_t){(off_t)offset}, size) < 0)
        file_announce(device, offset, size);
    if (nowhere >= 0)
        close(nowhere);
}

static void file_dismiss(struct device *device, uint64_t offset, uint64_t size) {
    read_map_release(&file_of(device)->read_map, offset, size);
    posix_fadvise(file_of(device)->fd, (off_t)offset, (off_t)size, POSIX_FADV_DONTNEED);
}

static void file_uncache(struct device *device) {
    mapping_release(&file_of(device)->mapping);
    read_map_release(&file_of(device)->read_map, 0, UINT64_MAX);
    posix_fadvise(file_of(device)->fd, 0, 0, POSIX_FADV_DONTNEED);
}

static void file_close(struct device *device) {
    mapping_destroy(&file_of(device)->mapping);
    read_map_destroy(&file_of(device)->read_map);
    close(file_of(device)->fd);
    free(device);
}

static const struct device_ops file_ops = {file_read,    file_write,   file_append,   file_sync,
                                           file_reserve, file_discard, file_announce, file_stream,
                                           file_dismiss, file_uncache, file_geometry, file_close};

/* Returns a descriptor, or -EBUSY if someone else has the image. */
static int open_locked(const char *path, enum device_access access, bool is_block) {
    if (access == DEVICE_PEEK) {
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        return fd < 0 ? -errno : fd;
    }
    int flags = O_CLOEXEC | (access == DEVICE_READ ? O_RDONLY : O_RDWR);
    if (is_block)
        flags |= O_EXCL;
    if (!is_block && access == DEVICE_CREATE)
        flags |= O_CREAT;
    int fd = open(path, flags, 0666);

    /* The kernel's claim keeps other file systems and their mkfs away, but cannot be shared. So the
     * first reader takes it, and the lock decides whether others may join. */
    if (fd < 0 && errno == EBUSY && access == DEVICE_READ)
        fd = open(path, flags & ~O_EXCL);
    if (fd < 0)
        return -errno;
    if (flock(fd, LOCK_NB | (access == DEVICE_READ ? LOCK_SH : LOCK_EX)) == 0)
        return fd;
    int error = errno == EWOULDBLOCK ? -EBUSY : -errno;
    close(fd);
    return error;
}

/* A new file is not durable until its directory is. */
static int sync_directory_of(const char *path) {
    char *directory = realpath(path, NULL);
    if (!directory)
        return -errno;
    strrchr(directory, '/')[1] = '\0';
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    free(directory);
    if (fd < 0)
        return 0; /* A directory that we may write but not read cannot be synced. */
    int error = fsync(fd) == 0 || errno == EINVAL ? 0 : -errno;
    close(fd);
    return error;
}

int file_device_open(const char *path, enum device_access access, uint32_t lock_wait_ms,
                     const struct silt_reporter *reporter, struct device **device) {
    struct stat status = {.st_mode = S_IFREG};
    bool exists = stat(path, &status) == 0;
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return report(reporter, -EINVAL, "not a regular file or block device");

    uint64_t deadline_ms = clock_ms() + lock_wait_ms;
    int fd;
    while ((fd = open_locked(path, access, S_ISBLK(status.st_mode))) == -EBUSY) {
        if (clock_ms() >= deadline_ms)
            return report(reporter, -EBUSY, "in use by another process; unmount it or wait");
        clock_sleep_us(LOCK_RETRY_US);
    }
    if (fd < 0)
        return report(reporter, fd, "cannot open: %s", strerror(-fd));

    int error = exists ? 0 : sync_directory_of(path);
    struct file_device *file = error ? NULL : calloc(1, sizeof *file);
    if (!file) {
        close(fd);
        error = error ? error : -ENOMEM;
        return report(reporter, error, "cannot open: %s", strerror(-error));
    }

    /* It spares each read a look at the clock. A file that is only read needs its access time to
     * show that it is in use. */
    if (access != DEVICE_READ)
        fcntl(fd, F_SETFL, O_NOATIME);
    file->device.ops = &file_ops;
    file->fd = fd;
    file->is_block = S_ISBLK(status.st_mode);
    mapping_init(&file->mapping, fd);
    file->read_map.fd = fd;
    *device = &file->device;
    return 0;
}
