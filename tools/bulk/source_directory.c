/* Walking a directory by descriptors, so that neither depth nor a changing link can mislead. Only
 * the deepest few directories on the way stay open, so that descriptors do not run out. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "kv/base/hash.h"
#include "meta/base/string_map.h"
#include "meta/item/keys.h"
#include "meta/item/path_limit.h"
#include "tools/bulk/source.h"
#include "tools/print/console.h"

enum { UNREADABLE = 1, OPEN_LEVELS = 16 };

/* A directory that is being listed. */
struct level {
    int fd; /* negative while it is closed */
    dev_t device;
    ino_t ino;
    size_t path_size;

    /* Closing it moves what is left of the listing into `names`, each with a NUL. */
    DIR *listing;
    struct buffer names;
    size_t names_done;
    int error; /* the errno that keeps the rest from being read */
};

struct walk {
    struct source_reader *reader;
    struct buffer path;
    struct buffer levels;
    struct string_map links; /* from a file's identity to its first path */
    struct buffer xattrs;
    char names[XATTR_LIST_MAX];
    uint8_t data[MEMBER_DATA_MAX_BYTES];
};

static int complain(const struct walk *walk, const char *reason) {
    struct slice path = buffer_slice(&walk->path);
    struct abridged_path abridged = path_abridge(path);
    if (path.size == 0 || path.size >= PATH_MAX)
        path = slice_of_text(abridged.text);
    console_fail("%s/%.*s: %s", walk->reader->name, (int)path.size, path.data, reason);
    return UNREADABLE;
}

static int explain(const struct walk *walk) {
    return complain(walk, errno ? strerror(errno) : "it shrank while it was being read");
}

static int visit(const struct walk *walk, const struct member *member) {
    return walk->reader->visit(walk->reader->context, member);
}

/* Only files and directories can be opened, so the rest go by a path. */
static int read_xattrs(struct walk *walk, int fd, const char *path) {
    walk->xattrs.size = 0;
    ssize_t listed = path ? llistxattr(path, walk->names, sizeof walk->names)
                          : flistxattr(fd, walk->names, sizeof walk->names);
    for (const char *name = walk->names; name - walk->names < listed; name += strlen(name) + 1) {
        ssize_t size = path ? lgetxattr(path, name, walk->data, XATTR_SIZE_MAX)
                            : fgetxattr(fd, name, walk->data, XATTR_SIZE_MAX);
        if (size < 0 && errno != ENODATA)
            return explain(walk);
        if (size >= 0)
            member_xattr_encode(slice_of_text(name), (struct slice){walk->data, (size_t)size},
                                &walk->xattrs);
    }
    return listed < 0 && errno != ENOTSUP ? explain(walk) : buffer_error(&walk->xattrs);
}

static bool read_exactly(struct walk *walk, int fd, uint64_t offset, size_t size) {
    errno = 0;
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(fd, walk->data + done, size - done, (off_t)(offset + done));
        if (got <= 0)
            return false;
        done += (size_t)got;
    }
    return true;
}

/* A file that fails part way is ended as cut short. */
static int send_pieces(struct walk *walk, int fd, struct member *start) {
    start->kind = MEMBER_START;
    int error = visit(walk, start);
    struct member piece = {.kind = MEMBER_PIECE, .data.data = walk->data};
    for (uint64_t end = 0; !error && piece.offset < start->size; piece.offset += piece.data.size) {
        if (piece.offset == end) {
            off_t data = lseek(fd, (off_t)end, SEEK_DATA),
                  hole = data < 0 ? -1 : lseek(fd, data, SEEK_HOLE);
            piece.offset = data >= 0 ? (uint64_t)data : (errno == ENXIO ? start->size : end);
            end = hole > data ? min_u64((uint64_t)hole, start->size) : start->size;
            if (piece.offset >= end)
                break;
        }
        piece.data.size = min_u64(end - piece.offset,
                                  MEMBER_DATA_MAX_BYTES - piece.offset % MEMBER_DATA_MAX_BYTES);
        error = read_exactly(walk, fd, piece.offset, piece.data.size) ? visit(walk, &piece)
                                                                      : explain(walk);
    }
    int end_error =
        error < 0
            ? 0
            : visit(walk, &(struct member){.kind = MEMBER_END, .offset = error == UNREADABLE});
    return end_error ? end_error : error;
}

static struct member member_of(const struct walk *walk, const struct stat *status) {
    struct member member = member_from_stat(buffer_slice(&walk->path), status);
    member.xattrs = buffer_slice(&walk->xattrs);
    return member;
}

static int send_file(struct walk *walk, int fd, const struct stat *status) {
    struct member member = member_of(walk, status);
    if (member.size > MEMBER_DATA_MAX_BYTES ||
        member.size > (uint64_t)status->st_blocks * S_BLKSIZE + (64 << 10))
        return send_pieces(walk, fd, &member);
    member.data = (struct slice){walk->data, member.size};
    return read_exactly(walk, fd, 0, member.size) ? visit(walk, &member) : explain(walk);
}

static int send_special(struct walk *walk, int directory, const char *name,
                        const struct stat *status) {
    char path[sizeof "/proc/self/fd/2147483647/" + NAME_MAX];
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", directory, name);
    int error = read_xattrs(walk, -1, path);
    struct member member = member_of(walk, status);
    ssize_t size =
        S_ISLNK(status->st_mode) ? readlinkat(directory, name, (char *)walk->data, PATH_MAX) : 0;
    if (error || size < 0)
        return error ? error : explain(walk);
    member.data = (struct slice){walk->data, (size_t)size};
    return visit(walk, &member);
}

static size_t depth_of(const struct walk *walk) {
    return walk->levels.size / sizeof(struct level);
}

/* 0 is the deepest. */
static struct level *level_above(const struct walk *walk, size_t height) {
    return (struct level *)(void *)walk->levels.data + depth_of(walk) - 1 - height;
}

/* Null at the end. */
static const char *next_name(struct level *level) {
    if (!level->listing) {
        if (level->fd < 0 || level->names_done == level->names.size)
            return NULL;
        const char *name = (const char *)level->names.data + level->names_done;
        level->names_done += strlen(name) + 1;
        return name;
    }
    for (const struct dirent *entry; (errno = 0, entry = readdir(level->listing));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return entry->d_name;
    }
    level->error = errno;
    return NULL;
}

static void close_level(struct level *level) {
    if (level->listing)
        closedir(level->listing);
    else if (level->fd >= 0)
        close(level->fd);
    level->listing = NULL;
    level->fd = -1;
}

static int set_aside(struct level *level) {
    for (const char *name; level->listing && (name = next_name(level));)
        buffer_put_bytes(&level->names, name, strlen(name) + 1);
    close_level(level);
    return buffer_error(&level->names);
}

/* If the child has been moved, ".." is some other directory, and this one stays closed. */
static void reopen(struct level *level, const struct level *child) {
    struct stat status;
    level->fd = child->fd < 0 ? -1 : openat(child->fd, "..", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (level->fd >= 0 && (fstat(level->fd, &status) != 0 || status.st_dev != level->device ||
                           status.st_ino != level->ino))
        close_level(level);
}

/* Takes over the descriptor. What is in the directory comes later. */
static int send_directory(struct walk *walk, int fd, const struct stat *status) {
    struct level level = {fd, status->st_dev, status->st_ino, walk->path.size,
                          .listing = fdopendir(fd)};
    if (level.listing)
        buffer_put_bytes(&walk->levels, &level, sizeof level);
    if (!level.listing || walk->levels.failed) {
        close_level(&level);
        return -ENOMEM;
    }
    struct member member = member_of(walk, status);
    int error = depth_of(walk) > OPEN_LEVELS ? set_aside(level_above(walk, OPEN_LEVELS)) : 0;
    return error ? error : visit(walk, &member);
}

static int send_opened(struct walk *walk, int fd, const struct stat *status) {
    int error = read_xattrs(walk, fd, NULL);
    if (!error && S_ISDIR(status->st_mode))
        return send_directory(walk, fd, status);
    if (!error)
        error = send_file(walk, fd, status);
    close(fd);
    return error;
}

static int send_first_name(struct walk *walk, int directory, const char *name,
                           const struct stat *status) {
    if (!S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode))
        return send_special(walk, directory, name, status);
    int fd = openat(directory, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    return fd < 0 ? explain(walk) : send_opened(walk, fd, status);
}

static int send_entry(struct walk *walk, int directory, const char *name) {
    struct stat status;
    if (depth_of(walk) > PATH_LIMIT_NAMES || walk->path.size > PATH_LIMIT_BYTES)
        return complain(walk, PATH_LIMIT_TEXT);
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return explain(walk);
    if (status.st_dev == walk->reader->destination.st_dev &&
        status.st_ino == walk->reader->destination.st_ino)
        return 0;
    if (status.st_nlink < 2 || S_ISDIR(status.st_mode))
        return send_first_name(walk, directory, name, &status);

    uint64_t identity = hash_mix(status.st_dev) + status.st_ino;
    struct member link = {.kind = MEMBER_LINK, .path = buffer_slice(&walk->path)};
    if (string_map_get(&walk->links, identity, &link.data))
        return visit(walk, &link);
    int error = send_first_name(walk, directory, name, &status);
    return error ? error : string_map_set(&walk->links, identity, buffer_slice(&walk->path));
}

static void drop_level(struct walk *walk) {
    struct level *level = level_above(walk, 0);
    close_level(level);
    buffer_free(&level->names);
    walk->levels.size -= sizeof *level;
}

/* A directory is opened again a step early, through a child that is known to be searchable. */
static int leave(struct walk *walk) {
    const struct level *level = level_above(walk, 0);
    int error = level->error ? complain(walk, strerror(level->error)) : 0;
    if (!error && level->names_done < level->names.size)
        error = complain(walk, "a directory in it was moved while it was being read");
    drop_level(walk);
    if (depth_of(walk) > 1 && level_above(walk, 1)->fd < 0)
        reopen(level_above(walk, 1), level_above(walk, 0));
    return error;
}

static int step(struct walk *walk) {
    struct level *level = level_above(walk, 0);
    const char *name = next_name(level);
    walk->path.size = level->path_size;
    if (!name)
        return leave(walk);
    buffer_put_bytes(&walk->path, "/", walk->path.size > 0);
    buffer_put_bytes(&walk->path, name, strlen(name));
    return walk->path.failed ? -ENOMEM : send_entry(walk, level->fd, name);
}

int source_read_directory(struct source_reader *reader, int fd) {
    struct walk *walk = calloc(1, sizeof *walk);
    if (!walk)
        return -ENOMEM;
    walk->reader = reader;
    struct stat status;
    int error = fstat(fd, &status) == 0 ? send_opened(walk, dup(fd), &status) : explain(walk);
    while (!error && depth_of(walk) > 0) {
        error = step(walk);
        if (error == UNREADABLE && depth_of(walk) > 0) {
            reader->skipped++;
            error = 0;
        }
    }
    while (depth_of(walk) > 0)
        drop_level(walk);
    buffer_free(&walk->levels);
    buffer_free(&walk->path);
    string_map_free(&walk->links);
    buffer_free(&walk->xattrs);
    free(walk);
    return error == UNREADABLE ? -EIO : error;
}
