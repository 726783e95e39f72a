/* A directory is its maker's alone until the end, when nothing more will change its time. Hard
 * links wait too, since another thread may still be making the file. */
#include "tools/extract/extraction.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "kv/base/bits.h"
#include "kv/base/file_io.h"
#include "kv/base/hash.h"
#include "meta/item/path_limit.h"
#include "tools/extract/attributes.h"
#include "tools/print/console.h"

/* ---- Failures ---- */

static void say(const struct extraction *extraction, struct slice path, const char *text) {
    size_t dot = path.size && path.data[0] == '.' && (path.size == 1 || path.data[1] == '/');
    console_fail("%s%s%.*s: %s", extraction->name, dot ? "" : "/", (int)(path.size - dot),
                 path.data + dot, text);
}

static void note_absent(struct extraction *extraction, struct slice path) {
    pthread_mutex_lock(&extraction->lock);
    number_map_set(&extraction->absent, checksum(path, 0), true);
    pthread_mutex_unlock(&extraction->lock);
    extraction->failures++;
}

static bool is_absent(struct extraction *extraction, struct slice path) {
    pthread_mutex_lock(&extraction->lock);
    bool absent =
        extraction->absent.failed || number_map_get(&extraction->absent, checksum(path, 0));
    pthread_mutex_unlock(&extraction->lock);
    return absent;
}

int extraction_leave_out(struct extraction *extraction, struct slice path, const char *reason) {
    char text[128];
    snprintf(text, sizeof text, "left out: %s", reason);
    say(extraction, path, text);
    note_absent(extraction, path);
    return 0;
}

/* What lies in a directory that was left out is not named again. */
static int judge(struct extraction *extraction, struct slice path, int error) {
    if (!error)
        return 0;
    if (error == -ENOSPC || error == -EDQUOT || error == -EROFS || error == -EIO ||
        error == -ENOMEM) {
        say(extraction, path, strerror(-error));
        note_absent(extraction, path);
        return -ECANCELED;
    }
    const uint8_t *slash = memrchr(path.data, '/', path.size);
    if (slash && is_absent(extraction, (struct slice){path.data, (size_t)(slash - path.data)})) {
        note_absent(extraction, path);
        return 0;
    }
    if (error == -EEXIST && !extraction->replaces)
        return extraction_leave_out(extraction, path, "it exists; --force replaces it");
    return extraction_leave_out(
        extraction, path,
        error == -EBUSY ? "that is in use, as the source or as a mount point" : strerror(-error));
}

static void restore(struct extractor *extractor, int fd, const struct member *member) {
    struct extraction *extraction = extractor->extraction;
    if (extraction->may_inherit)
        attributes_drop_acls(&extractor->spot, fd, member->mode);
    struct shortfall shortfall = attributes_restore(&extractor->spot, fd, member);
    bool is_general = shortfall_is_general(shortfall);
    if (!shortfall.error || (is_general && atomic_exchange(&extraction->has_warned, true)))
        return;
    char text[160];
    snprintf(text, sizeof text, "%scannot set its %s: %s%s", is_general ? "warning: " : "",
             shortfall.what, strerror(-shortfall.error),
             is_general ? "; other such files go unnamed" : "");
    say(extraction, member->path, text);
    extraction->failures += !is_general;
}

/* ---- Making ---- */

/* Returns a descriptor for a regular file, and otherwise 0. */
static int make(const struct spot *spot, const struct member *member, const struct spot *source) {
    int directory_fd = spot->directory_fd, result;
    char link[META_SYMLINK_MAX + 1];
    if (source) {
        result = linkat(source->directory_fd, source->name, directory_fd, spot->name, 0);
    } else if (S_ISREG(member->mode)) {
        result = openat(directory_fd, spot->name, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC,
                        member->xattrs.size ? S_IRUSR | S_IWUSR : member->mode & ACCESSPERMS);
    } else if (S_ISDIR(member->mode)) {
        result = mkdirat(directory_fd, spot->name, S_IRWXU);
    } else if (S_ISLNK(member->mode)) {
        snprintf(link, sizeof link, "%.*s", (int)member->data.size, member->data.data);
        result = symlinkat(link, directory_fd, spot->name);
    } else {
        result = mknodat(directory_fd, spot->name, member->mode & S_IFMT, member->rdev);
    }
    return result < 0 ? -errno : result;
}

/* -EISDIR if a directory is in the way. */
static int make_or_replace(struct extractor *extractor, const struct member *member,
                           const struct spot *source) {
    const struct extraction *extraction = extractor->extraction;
    const struct spot *spot = &extractor->spot;
    int result = confine_find(&extractor->confine, member->path, &extractor->spot);
    if (result == 0)
        result = make(spot, member, source);
    struct stat old;
    if (result != -EEXIST ||
        fstatat(spot->directory_fd, spot->name, &old, AT_SYMLINK_NOFOLLOW) != 0)
        return result;
    if (confine_spares(&extractor->confine, &old))
        return -EBUSY;
    if (S_ISDIR(old.st_mode) || !extraction->replaces)
        return S_ISDIR(old.st_mode) ? -EISDIR : -EEXIST;
    return unlinkat(spot->directory_fd, spot->name, 0) == 0 ? make(spot, member, source) : -errno;
}

static int put_off(struct extraction *extraction, const struct member *member) {
    bool is_link = member->kind == MEMBER_LINK;
    struct buffer *list = is_link ? &extraction->links : &extraction->directories;
    pthread_mutex_lock(&extraction->lock);
    size_t offset = list->size;
    member_encode(member, list);
    if (!is_link && !list->failed)
        numbers_add(&extraction->directory_offsets, offset);
    bool failed = list->failed || extraction->directory_offsets.failed;
    pthread_mutex_unlock(&extraction->lock);
    return failed ? -ENOMEM : 0;
}

/* One that is there already keeps its attributes, unless it is to be replaced. Then it may have
 * come from the same tree, without the right to write in it. */
static int add_directory(struct extractor *extractor, const struct member *member) {
    struct extraction *extraction = extractor->extraction;
    const struct spot *spot = &extractor->spot;
    int error = make_or_replace(extractor, member, NULL);
    if (error != -EISDIR)
        return error ? error : put_off(extraction, member);
    if (!(strcmp(spot->name, ".") == 0 ? extraction->owns_top : extraction->replaces))
        return 0;
    if (faccessat(spot->directory_fd, spot->name, R_OK | W_OK | X_OK, AT_EACCESS) != 0)
        fchmodat(spot->directory_fd, spot->name, S_IRWXU, AT_SYMLINK_NOFOLLOW);
    return put_off(extraction, member);
}

/* Passes on an error, after which there is no file. */
static int close_file(struct extractor *extractor, const struct member *member, int error) {
    if (!error)
        restore(extractor, extractor->fd, member);
    if (close(extractor->fd) != 0 && !error)
        error = -errno;
    extractor->fd = -1;
    if (error)
        unlinkat(extractor->spot.directory_fd, extractor->spot.name, 0);
    else
        extractor->bytes += member->size;
    return error;
}

/* Returns 1 if there is more to come. */
static int add_file(struct extractor *extractor, const struct member *member) {
    int fd = make_or_replace(extractor, member, NULL);
    if (fd < 0)
        return fd;
    extractor->fd = fd;
    if (member->kind == MEMBER_WHOLE)
        return close_file(extractor, member, file_write_at(fd, 0, member->data));
    buffer_reset(&extractor->start, 0);
    member_encode(member, &extractor->start);
    return extractor->start.failed ? close_file(extractor, member, -ENOMEM) : 1;
}

static void add_piece(struct extractor *extractor, const struct member *piece) {
    int error = extractor->fd < 0 || extractor->piece_error
                    ? 0
                    : file_write_at(extractor->fd, piece->offset, piece->data);
    if (error)
        extractor->piece_error = error;
}

/* Whoever has cut a file short says why. */
static int end_file(struct extractor *extractor, bool is_cut) {
    if (extractor->fd < 0)
        return 0;
    int error = atomic_exchange(&extractor->piece_error, 0);
    struct member start;
    struct cursor cursor = cursor_over(buffer_slice(&extractor->start));
    member_decode(&cursor, &start);
    if (!error && !is_cut && ftruncate(extractor->fd, (off_t)start.size) != 0)
        error = -errno;
    error = close_file(extractor, &start, is_cut ? -ENODATA : error);
    extractor->files += !error;
    return is_cut ? 0 : judge(extractor->extraction, start.path, error);
}

static int add_whole(struct extractor *extractor, const struct member *member) {
    if (S_ISREG(member->mode))
        return add_file(extractor, member);
    if (S_ISDIR(member->mode))
        return add_directory(extractor, member);
    int error = make_or_replace(extractor, member, NULL);
    if (!error)
        restore(extractor, -1, member);
    return error;
}

struct extractor extractor_new(struct extraction *extraction) {
    return (struct extractor){extraction, confine_to(extraction->top_fd, &extraction->spare),
                              .fd = -1};
}

/* A damaged image may have a loop of directories, which the limit on paths ends. */
int extractor_add(void *context, const struct member *member) {
    struct extractor *extractor = context;
    struct extraction *extraction = extractor->extraction;
    if (member->kind == MEMBER_PIECE) {
        add_piece(extractor, member);
        return 0;
    }
    if (member->kind == MEMBER_END)
        return end_file(extractor, member->offset != 0);
    if (!path_is_within_limit(member->path)) {
        console_fail("%s: " PATH_LIMIT_TEXT, path_abridge(member->path).text);
        return -ECANCELED;
    }
    if (member->kind == MEMBER_LINK)
        return judge(extraction, member->path, put_off(extraction, member));
    int result = add_whole(extractor, member);
    extractor->files += result == 0;
    return result > 0 ? 0 : judge(extraction, member->path, result);
}

void extractor_end(struct extractor *extractor) {
    end_file(extractor, true);
    extractor->extraction->files += extractor->files;
    extractor->extraction->bytes += extractor->bytes;
    confine_close(&extractor->confine);
    buffer_free(&extractor->start);
}

/* ---- The end ---- */

/* Whatever has the name of a file that was left out is another file. */
static int make_link(struct extractor *extractor, struct confine *sources,
                     const struct member *link) {
    if (is_absent(extractor->extraction, link->data))
        return extraction_leave_out(extractor->extraction, link->path,
                                    "it is a hard link to a file that was left out");
    struct spot source;
    int error = confine_find(sources, link->data, &source);
    if (!error)
        error = make_or_replace(extractor, link, &source);
    extractor->files += !error;
    return error;
}

static void make_links(struct extractor *extractor) {
    struct extraction *extraction = extractor->extraction;
    struct confine sources = confine_to(extraction->top_fd, &extraction->spare);
    struct cursor links = cursor_over(buffer_slice(&extraction->links));
    int error = 0;
    for (struct member link; !error && member_decode(&links, &link);)
        error = judge(extraction, link.path, make_link(extractor, &sources, &link));
    confine_close(&sources);
}

static int finish_directory(struct extractor *extractor, const struct member *member) {
    const struct spot *spot = &extractor->spot;
    int error = confine_find(&extractor->confine, member->path, &extractor->spot);
    if (error)
        return error;
    int fd =
        openat(spot->directory_fd, spot->name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    restore(extractor, fd, member);
    close(fd);
    return 0;
}

/* Directories are finished last first, so each before the one that it is in. */
void extraction_end(struct extraction *extraction) {
    struct extractor extractor = extractor_new(extraction);
    make_links(&extractor);
    for (size_t i = numbers_count(&extraction->directory_offsets); i-- > 0;) {
        struct cursor cursor = cursor_over(buffer_slice(&extraction->directories));
        struct member directory;
        cursor_bytes(&cursor, numbers_of(&extraction->directory_offsets)[i]);
        member_decode(&cursor, &directory);
        judge(extraction, directory.path, finish_directory(&extractor, &directory));
    }
    extractor_end(&extractor);
    buffer_free(&extraction->directories);
    buffer_free(&extraction->directory_offsets);
    buffer_free(&extraction->links);
    number_map_free(&extraction->absent);
}
