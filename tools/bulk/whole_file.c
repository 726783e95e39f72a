/* It has no name while it is written, so that even a kill leaves nothing. A file system that cannot
 * do that gets a hidden name. */
#include "tools/bulk/whole_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kv/base/entropy.h"
#include "tools/print/console.h"

static int open_directory(struct whole_file *file) {
    char path[PATH_MAX];
    if (!realpath(file->name, path) && snprintf(path, sizeof path, "%s", file->name) >= PATH_MAX)
        return ENAMETOOLONG;
    if (snprintf(file->leaf, sizeof file->leaf, "%s", basename(path)) > NAME_MAX)
        return ENAMETOOLONG;
    file->directory_fd = open(dirname(path), O_PATH | O_DIRECTORY | O_CLOEXEC);
    return file->directory_fd < 0 ? errno : 0;
}

/* A nameless file is linked through /proc. */
static int create(struct whole_file *file, mode_t mode) {
    if (access("/proc/self/fd", F_OK) == 0)
        file->fd = openat(file->directory_fd, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, mode);
    if (file->fd >= 0)
        return 0;
    file->fd =
        openat(file->directory_fd, file->draft, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, mode);
    file->has_draft = file->fd >= 0;
    return file->fd < 0 ? errno : 0;
}

bool whole_file_open(struct whole_file *file, const char *name) {
    *file = (struct whole_file){.fd = -1, .name = name, .directory_fd = -1};
    struct stat old;
    bool exists = stat(name, &old) == 0;
    if (exists && !S_ISREG(old.st_mode)) {
        console_fail("%s: not a regular file, so it cannot be replaced", name);
        return false;
    }
    uint64_t number;
    struct silt_reporter reporter = console_reporter(name);
    if (entropy_draw(&reporter, &number, sizeof number) != 0)
        return false;
    snprintf(file->draft, sizeof file->draft, ".siltfs-%016" PRIx64, number);
    int error = exists && access(name, W_OK) != 0 ? errno : open_directory(file);
    if (!error)
        error = create(file, exists ? old.st_mode & ACCESSPERMS : DEFFILEMODE);
    if (!error && exists)
        fchmod(file->fd, old.st_mode & ACCESSPERMS); /* some file systems have no modes */
    if (error) {
        console_fail("%s: cannot write: %s", name, strerror(error));
        whole_file_close(file, false);
    }
    return !error;
}

/* A directory that may be written but not read cannot be synced. */
static int sync_directory(const struct whole_file *file) {
    int fd = openat(file->directory_fd, ".", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    int error = fsync(fd) == 0 || errno == EINVAL ? 0 : errno;
    close(fd);
    return error;
}

static int publish(struct whole_file *file) {
    char path[sizeof "/proc/self/fd/-2147483648"];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file->fd);
    if (fsync(file->fd) != 0 || (!file->has_draft && linkat(AT_FDCWD, path, file->directory_fd,
                                                            file->draft, AT_SYMLINK_FOLLOW) != 0))
        return errno;
    file->has_draft =
        renameat(file->directory_fd, file->draft, file->directory_fd, file->leaf) != 0;
    return file->has_draft ? errno : sync_directory(file);
}

bool whole_file_close(struct whole_file *file, bool keeps) {
    int error = keeps ? publish(file) : 0;
    if (error)
        console_fail("%s: cannot write: %s", file->name, strerror(error));
    if (file->has_draft)
        unlinkat(file->directory_fd, file->draft, 0);
    if (file->fd >= 0)
        close(file->fd);
    if (file->directory_fd >= 0)
        close(file->directory_fd);
    return keeps && !error;
}
