/* Finding the cache directory, tying it to a file system, and locking it. */
#include "kv/bucket/cache_directory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/cache_home.h"
#include "kv/base/hash.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"

#define IDENTITY_NAME "identity"
#define LOCK_NAME "lock"

enum { NAME_ROOM_BYTES = 128, LOCK_POLL_US = 5000 };

/* Two copies of one bucket have the same id, and two stores may have the same location. */
static bool spell_default(const struct cache_directory *cache, char path[PATH_MAX]) {
    char home[PATH_MAX];
    uint64_t name = checksum(slice_of_text(cache->location), cache->file_system);
    return cache_home(home) && snprintf(path, PATH_MAX, "%s/%016" PRIx64, home, name) < PATH_MAX;
}

/* What it holds is as private as the files are, and a sync within it must be enough. */
static int make_directory(const char *path, const char *parent) {
    if (mkdir(path, S_IRWXU) != 0)
        return errno == EEXIST ? 0 : -errno;
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return 0; /* a drop box may be written, but not read */
    int error = fsync(fd) == 0 ? 0 : -errno;
    close(fd);
    return error;
}

static int make_directories(const char *path) {
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    const char *parent = dirname(copy);
    int error = make_directory(path, parent);
    if (error == -ENOENT && strlen(parent) < strlen(path)) {
        error = make_directories(parent);
        error = error ? error : make_directory(path, parent);
    }
    free(copy);
    return error;
}

int cache_directory_keep_copies(const struct cache_directory *cache) {
    return make_directories(cache_path_of(cache, COPIES_NAME).text);
}

static int resolve(struct cache_directory *cache, const char *path) {
    int error = make_directories(path);
    if (!error)
        cache->path = realpath(path, NULL);
    if (error || !cache->path)
        return error ? error : -errno;
    return strlen(cache->path) + NAME_ROOM_BYTES > PATH_MAX ? -ENAMETOOLONG : 0;
}

static int save_identity(const struct cache_directory *cache) {
    struct buffer bytes = {0};
    buffer_put_u64(&bytes, cache->file_system);
    buffer_put_bytes(&bytes, cache->location, strlen(cache->location));
    int error =
        bytes.failed ? -ENOMEM : cache_file_save(cache, IDENTITY_NAME, buffer_slice(&bytes));
    buffer_free(&bytes);
    return error;
}

/* It passes to a file system that was made again in the same place, or has moved, unless the old
 * one still has work here. Copies do no harm, since no two packs have the same name. */
static int judge_identity(const struct cache_directory *cache, struct slice identity, bool is_new,
                          const struct silt_reporter *reporter) {
    struct cursor cursor = cursor_over(identity);
    bool has_same_id = cursor_u64(&cursor) == cache->file_system;
    struct slice location = cursor_bytes(&cursor, cursor.left);
    bool has_same_location = slice_equal(location, slice_of_text(cache->location));
    if (has_same_id && has_same_location)
        return 0;
    if ((has_same_id || has_same_location) && !cache_directory_await_writer(cache, 0) &&
        (is_new || !cache_file_exists(cache, STATE_NAME)))
        return 1;
    return report(
        reporter, -EXDEV,
        "the cache directory %s belongs to another file system, at %.*s; give each its own",
        cache->path, (int)location.size, (const char *)location.data);
}

static int check_writable(const struct cache_directory *cache,
                          const struct silt_reporter *reporter) {
    int error = cache_directory_keep_copies(cache);
    if (!error && faccessat(AT_FDCWD, cache->path, W_OK, AT_EACCESS) != 0)
        error = -errno;
    return error ? cache_directory_explain(cache, reporter, error) : 0;
}

static int adopt(const struct cache_directory *cache, bool is_new,
                 const struct silt_reporter *reporter) {
    struct buffer identity = {0};
    int result = cache_file_load(cache, IDENTITY_NAME, &identity);
    if (result == 0)
        result = judge_identity(cache, buffer_slice(&identity), is_new, reporter);
    buffer_free(&identity);
    if (result == -EXDEV)
        return result;
    if (result == 1 || result == -ENOENT || result == -EBADMSG)
        result = save_identity(cache);
    return result ? cache_directory_explain(cache, reporter, result)
                  : check_writable(cache, reporter);
}

static int find(struct cache_directory *cache, const struct bucket_settings *settings,
                const char *location, uint64_t file_system, const struct silt_reporter *reporter) {
    *cache =
        (struct cache_directory){.location = location, .file_system = file_system, .lock_fd = -1};
    char by_default[PATH_MAX];
    const char *path = settings->cache_directory ? settings->cache_directory : by_default;
    if (path == by_default && !spell_default(cache, by_default))
        return report(reporter, -ENOENT,
                      "there is no home for the cache directory; set SILTFS_CACHE_DIR");
    int error = resolve(cache, path);
    if (error)
        return report(reporter, error == -ENOSPC ? -EDQUOT : error,
                      "cannot make the cache directory %s: %s", path, strerror(-error));
    return 0;
}

int cache_directory_open(struct cache_directory *cache, const struct bucket_settings *settings,
                         const char *location, uint64_t file_system, bool is_new,
                         const struct silt_reporter *reporter) {
    int error = find(cache, settings, location, file_system, reporter);
    return error ? error : adopt(cache, is_new, reporter);
}

int cache_directory_borrow(struct cache_directory *cache, const struct bucket_settings *settings,
                           const char *location, const struct silt_reporter *reporter) {
    int error = find(cache, settings, location, 0, reporter);
    return error ? error : check_writable(cache, reporter);
}

void cache_directory_close(struct cache_directory *cache) {
    if (cache->lock_fd >= 0)
        close(cache->lock_fd);
    free(cache->path);
    *cache = (struct cache_directory){.lock_fd = -1};
}

int cache_directory_explain(const struct cache_directory *cache,
                            const struct silt_reporter *reporter, int error) {
    if (error == -ENOSPC || error == -EDQUOT)
        return report(reporter, -EDQUOT, "the disk of the cache directory %s is full", cache->path);
    return report(reporter, error, "cannot write to the cache directory %s: %s", cache->path,
                  strerror(-error));
}

/* ---- The lock ---- */

static bool is_locked(int fd) {
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

int cache_directory_await_writer(const struct cache_directory *cache, uint32_t wait_ms) {
    int fd = cache_file_open(cache, LOCK_NAME, O_RDONLY);
    if (fd < 0)
        return 0;
    bool was_locked = is_locked(fd);
    for (uint64_t end_ms = clock_ms() + wait_ms; clock_ms() < end_ms && is_locked(fd);)
        clock_sleep_us(LOCK_POLL_US);
    close(fd);
    return was_locked;
}

/* The descriptor keeps its number, since other threads look at it. */
int cache_directory_lock(struct cache_directory *cache) {
    int fd = cache_file_open(cache, LOCK_NAME, O_RDWR | O_CREAT);
    if (fd < 0)
        return fd;
    if (fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK, .l_whence = SEEK_SET}) != 0) {
        int error = errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
        close(fd);
        return error;
    }
    if (cache->lock_fd < 0) {
        cache->lock_fd = fd;
        return 0;
    }
    int error = dup3(fd, cache->lock_fd, O_CLOEXEC) < 0 ? -errno : 0;
    close(fd);
    return error;
}

bool cache_directory_is_lost(const struct cache_directory *cache) {
    struct stat status;
    return fstat(cache->lock_fd, &status) == 0 && status.st_nlink == 0;
}

bool cache_directory_is_gone(const struct cache_directory *cache) {
    return cache_directory_is_lost(cache) || !cache_file_exists(cache, PENDING_NAME) ||
           !cache_file_exists(cache, OWNER_NAME);
}

int cache_directory_restore(struct cache_directory *cache) {
    int error = cache_directory_keep_copies(cache);
    if (!error && cache_directory_is_lost(cache))
        error = cache_directory_lock(cache);
    if (!error)
        error = make_directories(cache_path_of(cache, PENDING_NAME).text);
    return error || cache_file_exists(cache, IDENTITY_NAME) ? error : save_identity(cache);
}
