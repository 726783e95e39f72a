/* --force is consent to lose the image's data. It is no consent to lose the source. */
#include "mkfs/precautions.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "tools/archive/formats/formats.h"
#include "tools/archive/input/codec.h"
#include "tools/archive/recognize.h"
#include "tools/bulk/import.h"
#include "tools/mount/image_use.h"
#include "tools/print/console.h"

/* A device counts as holding data, and so does whatever cannot be read. */
static bool holds_data(int fd, const struct stat *status) {
    static uint8_t block[1 << 16];
    ssize_t size = S_ISREG(status->st_mode) ? 0 : -1;
    for (off_t at = 0; size >= 0 && (at = lseek(fd, at, SEEK_DATA)) >= 0; at += size) {
        size = pread(fd, block, sizeof block, at);
        if (size <= 0 || !slice_is_zero((struct slice){block, (size_t)size}))
            return true;
    }
    return size < 0;
}

static bool is_store(const char *image) {
    return image_probe(image) != -EMEDIUMTYPE;
}

static bool is_archive(int fd) {
    static uint8_t bytes[FORMAT_HEAD_BYTES];
    ssize_t size = pread(fd, bytes, sizeof bytes, 0);
    struct slice head = {bytes, size > 0 ? (size_t)size : 0};
    return codec_find(head) || recognize_format(head);
}

static bool lies_below(const char *image, const struct stat *directory) {
    char path[PATH_MAX];
    for (char *slash = realpath(image, path); slash && (slash = strrchr(path, '/'));) {
        struct stat status;
        *slash = '\0';
        if (stat(*path ? path : "/", &status) == 0 && status.st_dev == directory->st_dev &&
            status.st_ino == directory->st_ino)
            return true;
    }
    return false;
}

/* An earlier image may lie in the source, and is left out. Nothing tells what feeds a pipe. */
static bool endangers_source(const struct stat *source, const char *image, int image_fd) {
    struct stat status;
    if (fstat(image_fd, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    bool is_pipe = S_ISFIFO(source->st_mode) || S_ISSOCK(source->st_mode), endangers = true;
    if (S_ISDIR(source->st_mode) && lies_below(image, source) && !is_store(image))
        console_fail("%s: is one of the source's own files; remove it first if it may go", image);
    else if (is_pipe && is_archive(image_fd) && !is_store(image))
        console_fail("%s: is an archive, perhaps the one in the pipe; remove it first if it may go",
                     image);
    else
        endangers = false;
    return endangers;
}

static bool refuse_overwrite(const char *from, int from_fd, const char *charset,
                             const char *image) {
    struct stat source, status;
    int fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool matters =
        fstat(from_fd, &source) == 0 && fstat(fd, &status) == 0 && holds_data(fd, &status);
    bool refuses = matters && endangers_source(&source, image, fd);
    close(fd);
    return refuses || (matters && !import_source_verify(from, charset));
}

/* A source that cannot be opened is left for the import to explain. O_PATH wakes no writer of a
 * named pipe. */
bool precautions_refuse(const char *from, const char *charset, const char *image, bool overwrite) {
    if (silt_is_bucket(image))
        return overwrite && !import_source_verify(from, charset);
    struct stat status;
    bool is_stored = stat(from, &status) == 0 && !S_ISFIFO(status.st_mode);
    int fd = strcmp(from, "-") == 0 ? dup(STDIN_FILENO)
                                    : open(from, (is_stored ? O_RDONLY : O_PATH) | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_same = image_is_behind(image, fd);
    if (is_same)
        console_fail("%s: the image is the source itself", image);
    bool refuses = is_same || (overwrite && refuse_overwrite(from, fd, charset, image));
    close(fd);
    return refuses;
}
