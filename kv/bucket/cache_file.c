/* Reading and writing the files of a cache directory. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/file_io.h"
#include "kv/base/hash.h"
#include "kv/bucket/cache_directory.h"

enum { SMALL_FILE_MAX_BYTES = 1 << 30 };

struct cache_path cache_path_of(const struct cache_directory *cache, const char *name) {
    struct cache_path path;
    snprintf(path.text, sizeof path.text, "%s/%s", cache->path, name);
    return path;
}

int cache_file_open(const struct cache_directory *cache, const char *name, int flags) {
    int fd = open(cache_path_of(cache, name).text, flags | O_CLOEXEC, S_IRUSR | S_IWUSR);
    return fd >= 0 ? fd : -errno;
}

bool cache_file_exists(const struct cache_directory *cache, const char *name) {
    struct stat status;
    return stat(cache_path_of(cache, name).text, &status) == 0;
}

int cache_file_sync(const struct cache_directory *cache, const char *name) {
    int fd = cache_file_open(cache, name, O_RDONLY);
    if (fd < 0)
        return fd;
    int error = fdatasync(fd) == 0 ? 0 : -errno;
    close(fd);
    return error;
}

/* The checksum comes last. */
static int write_sealed(int fd, struct slice bytes) {
    uint8_t seal[CHECKSUM_BYTES];
    store_u64(seal, checksum(bytes, 0));
    int error = file_write_at(fd, 0, bytes);
    if (!error)
        error = file_write_at(fd, bytes.size, (struct slice){seal, sizeof seal});
    return error || fdatasync(fd) == 0 ? error : -errno;
}

/* The directory is opened first, since after the rename a failure can no longer be taken back. */
static int replace(const struct cache_directory *cache, const char *draft, const char *name) {
    char parent[NAME_MAX];
    const char *slash = strrchr(name, '/');
    snprintf(parent, sizeof parent, "./%.*s", slash ? (int)(slash - name) : 0, name);
    int fd = cache_file_open(cache, parent, O_RDONLY);
    if (fd < 0)
        return fd;
    int error = 0;
    if (rename(cache_path_of(cache, draft).text, cache_path_of(cache, name).text) != 0)
        error = -errno;
    else if (fdatasync(fd) != 0)
        error = -EIO; /* too late to pass for a lack of space */
    close(fd);
    return error;
}

/* Readers that start together all save the identity, so each thread has its own draft. */
int cache_file_save(const struct cache_directory *cache, const char *name, struct slice bytes) {
    char draft[NAME_MAX];
    snprintf(draft, sizeof draft, "%s.%d", name, (int)gettid());
    int fd = cache_file_open(cache, draft, O_WRONLY | O_CREAT | O_TRUNC);
    if (fd < 0)
        return fd;
    int error = write_sealed(fd, bytes);
    close(fd);
    if (!error)
        error = replace(cache, draft, name);
    if (error)
        unlink(cache_path_of(cache, draft).text);
    return error;
}

static int read_sealed(int fd, struct buffer *out) {
    struct stat status;
    if (fstat(fd, &status) != 0)
        return -errno;
    if (status.st_size < CHECKSUM_BYTES || status.st_size > SMALL_FILE_MAX_BYTES)
        return -EBADMSG;
    if (!buffer_reset(out, (size_t)status.st_size))
        return -ENOMEM;
    int error = file_read_at(fd, 0, out->data, out->size);
    out->size -= CHECKSUM_BYTES;
    return error || load_u64(out->data + out->size) == checksum(buffer_slice(out), 0) ? error
                                                                                      : -EBADMSG;
}

int cache_file_load(const struct cache_directory *cache, const char *name, struct buffer *out) {
    int fd = cache_file_open(cache, name, O_RDONLY);
    if (fd < 0)
        return fd;
    int error = read_sealed(fd, out);
    close(fd);
    return error;
}
