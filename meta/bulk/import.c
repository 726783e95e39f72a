/* Finding where each member goes. A path is followed one name at a time from the top, never through
 * ".." or a symbolic link, so nothing can land outside. */
#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "meta/bulk/importer.h"
#include "meta/core/volume.h"
#include "meta/item/keys.h"
#include "meta/item/path_limit.h"
#include "meta/xattr/acl.h"
#include "meta/xattr/xattr.h"

static size_t depth_of(const struct importer *importer) {
    return importer->steps.size / sizeof(struct step);
}

static struct step step_at(const struct importer *importer, size_t depth) {
    const struct step *steps = (const struct step *)(void *)importer->steps.data;
    return depth ? steps[depth - 1] : (struct step){.ino = importer->top.ino};
}

static struct destination current_destination(const struct importer *importer) {
    struct destination into = importer->top;
    into.ino = step_at(importer, depth_of(importer)).ino;
    return into;
}

static void climb_to(struct importer *importer, size_t depth) {
    for (; depth_of(importer) > depth; importer->steps.size -= sizeof(struct step))
        meta_forget(importer->top.meta, step_at(importer, depth_of(importer)).ino, 1);
    importer->path.size = step_at(importer, depth).path_size;
}

/* Takes over the reference. */
static int descend(struct importer *importer, struct slice name, const struct stat *status) {
    buffer_put_bytes(&importer->path, name.data, name.size);
    buffer_put_u8(&importer->path, '/');
    struct step step = {status->st_ino, importer->path.size, status->st_size == 0};
    if (!importer->path.failed)
        buffer_put_bytes(&importer->steps, &step, sizeof step);
    if (!importer->path.failed && !importer->steps.failed)
        return 0;
    meta_forget(importer->top.meta, step.ino, 1);
    return -ENOMEM;
}

static int check_path(struct slice path) {
    struct cursor cursor = cursor_over(path);
    int error = path_is_within_limit(path) ? 0 : -ENAMETOOLONG;
    for (struct slice name; !error && (name = path_next_name(&cursor)).size;)
        error = entry_name_check(name);
    return error;
}

static int look_up(struct importer *importer, struct slice name, struct stat *status) {
    char text[META_NAME_MAX + 1] = "";
    assert(name.data);
    memcpy(text, name.data, name.size);
    struct destination into = current_destination(importer);
    job_await_name(importer, into.ino, name);
    return meta_lookup(into.meta, into.ino, text, status);
}

static int enter(struct importer *importer, struct slice name, bool makes) {
    struct stat status;
    int result = look_up(importer, name, &status);
    if (result == -ENOENT && makes) {
        struct destination into = current_destination(importer);
        struct member implied = {.path = name,
                                 .mode = S_IFDIR | S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH,
                                 .uid = importer->options.uid,
                                 .gid = importer->options.gid,
                                 .atime = into.since,
                                 .mtime = into.since};
        result = extract_one(&into, &implied, &status);
    }
    if (result < 0)
        return result;
    if (S_ISDIR(status.st_mode))
        return descend(importer, name, &status);
    meta_forget(importer->top.meta, status.st_ino, 1);
    return -ENOTDIR;
}

/* Makes the path's directory the current one, and sets its last name, which is empty for the top.
 */
static int walk_to(struct importer *importer, struct slice path, bool makes, struct slice *last) {
    int error = check_path(path);
    struct cursor cursor = cursor_over(path);
    size_t depth = 0;
    *last = path_next_name(&cursor);
    for (struct slice next; !error && (next = path_next_name(&cursor)).size;
         *last = next, depth++) {
        size_t start = step_at(importer, depth).path_size;
        if (depth < depth_of(importer) &&
            slice_equal(*last, (struct slice){importer->path.data + start,
                                              step_at(importer, depth + 1).path_size - start - 1}))
            continue;
        climb_to(importer, depth);
        error = enter(importer, *last, makes);
    }
    if (!error)
        climb_to(importer, depth);
    return error;
}

static int import_link(struct importer *importer, const struct member *member) {
    struct slice name;
    struct stat target;
    int result = walk_to(importer, member->data, false, &name);
    if (result == 0)
        result = name.size ? look_up(importer, name, &target) : -EPERM;
    if (result)
        return result;
    result = walk_to(importer, member->path, true, &name);
    struct destination into = current_destination(importer);
    if (result == 0) {
        job_await_name(importer, into.ino, name);
        result = name.size && !S_ISDIR(target.st_mode) ? extract_link(&into, name, target.st_ino)
                                                       : -EPERM;
    }
    meta_forget(into.meta, target.st_ino, 1);
    importer->unchanged += result == 0;
    return result;
}

static int import_directory(struct importer *importer, const struct member *member) {
    struct destination into = current_destination(importer);
    struct stat status;
    int result = member->path.size ? extract_one(&into, member, &status)
                                   : extract_attributes(into.meta, into.ino, member);
    importer->unchanged += result == 0;
    if (member->path.size == 0)
        observe_inode(into.observer, into.ino, false);
    return result < 0 || member->path.size == 0 ? result : descend(importer, member->path, &status);
}

static int start_file(struct importer *importer, const struct member *member) {
    struct large_file *file = malloc(sizeof *file);
    if (!file)
        return -ENOMEM;
    *file = (struct large_file){.into = current_destination(importer)};
    struct member start = *member;
    start.data.size = 0;
    member_encode(&start, &file->start);
    struct stat status;
    uint64_t before;
    int result = entry_identify(file->into.meta, file->into.ino, member->path, &before);
    if (result >= 0)
        result = file->start.failed ? -ENOMEM : extract_one(&file->into, &start, &status);
    if (result < 0) {
        buffer_free(&file->start);
        free(file);
        return result;
    }
    file->ino = status.st_ino;
    file->is_new = status.st_ino != before;
    file->changed = result > 0;
    importer->file = file;
    return 0;
}

static int continue_file(struct importer *importer, struct member piece) {
    struct large_file *file = importer->file;
    struct cursor cursor = cursor_over(buffer_slice(&file->start));
    struct member start;
    member_decode(&cursor, &start);
    bool ends = piece.kind == MEMBER_END;
    uint64_t hole_end = ends ? start.size : piece.offset;
    int result =
        hole_end < file->covered || piece.data.size > start.size - min_u64(hole_end, start.size)
            ? -EPROTO
            : 0;
    if (result == 0 && !file->is_new && hole_end > file->covered && !(ends && piece.offset))
        result = extract_hole(file->into.meta, file->ino, file->covered, hole_end);
    if (result != 0)
        file->changed = true;
    if (result < 0)
        file->lacks_a_piece = true;
    file->covered = hole_end + piece.data.size;
    piece.path = start.path;
    int error = result < 0 && !ends ? 0 : job_add(importer, file->into, false, &piece);
    importer->file = ends ? NULL : file;
    return result < 0 ? result : error;
}

static int check_member(const struct member *member) {
    uint32_t mode = member->mode;
    struct slice target = member->data;
    if (member->kind == MEMBER_START)
        return S_ISREG(mode) ? 0 : -EINVAL;
    if (S_ISLNK(mode) && target.size > META_SYMLINK_MAX)
        return -ENAMETOOLONG;
    if (S_ISLNK(mode))
        return target.size && !memchr(target.data, 0, target.size) ? 0 : -EINVAL;
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISCHR(mode) || S_ISBLK(mode) || S_ISFIFO(mode) ||
                   S_ISSOCK(mode)
               ? 0
               : -EINVAL;
}

/* Archives from other systems have attributes that Linux does not. The file is still wanted. */
static int sift_xattrs(struct importer *importer, struct member *member) {
    struct buffer *kept = &importer->xattrs;
    kept->size = 0;
    struct slice name, value;
    for (struct cursor xattrs = cursor_over(member->xattrs);
         member_xattr_next(&xattrs, &name, &value);) {
        if (xattr_check(name, value) == 0) {
            member_xattr_encode(name, value, kept);
            continue;
        }
        if (slice_equal(name, slice_of_text(ACL_ACCESS_NAME)))
            member->mode &= ~(uint32_t)(S_IRWXG | S_IRWXO);
        char reason[META_NAME_MAX + 64];
        snprintf(reason, sizeof reason, "only its attribute %.*s",
                 (int)min_u64(name.size, META_NAME_MAX), name.data);
        import_complain(importer, member->path, reason, 0);
    }
    member->xattrs = buffer_slice(kept);
    return buffer_error(kept);
}

static int import_named(struct importer *importer, struct member member) {
    int error = check_member(&member);
    if (!error)
        error = sift_xattrs(importer, &member);
    if (!error)
        error = walk_to(importer, member.path, true, &member.path);
    if (error)
        return error;
    struct destination into = current_destination(importer);
    job_await_name(importer, into.ino, member.path);
    if (S_ISDIR(member.mode))
        return import_directory(importer, &member);
    if (member.path.size == 0)
        return -EINVAL;
    if (member.kind == MEMBER_START)
        return start_file(importer, &member);
    return job_add(importer, into, step_at(importer, depth_of(importer)).is_new, &member);
}

static const char *reason_for(const struct member *member, int error) {
    if (error == -EINVAL &&
        (check_path(member->path) || (member->kind == MEMBER_LINK && check_path(member->data))))
        return "the path has \"..\" in it";
    if (error == -ENAMETOOLONG &&
        (!path_is_within_limit(member->path) ||
         (member->kind == MEMBER_LINK && !path_is_within_limit(member->data))))
        return PATH_LIMIT_TEXT;
    if (error == -ENOTDIR)
        return "the path leads through a symbolic link or a file";
    return error == -ENOENT && member->kind == MEMBER_LINK ? "the file that it links to is missing"
                                                           : NULL;
}

int import_member(void *context, const struct member *member) {
    struct importer *importer = context;
    int result;
    if (member->kind == MEMBER_PIECE || member->kind == MEMBER_END) {
        result = importer->file ? continue_file(importer, *member) : 0;
    } else {
        importer->files++;
        importer->bytes += member->kind == MEMBER_LINK ? 0 : member->size;
        if (importer->file)
            result = -EPROTO;
        else
            result = member->kind == MEMBER_LINK ? import_link(importer, member)
                                                 : import_named(importer, *member);
    }
    import_note(importer, (struct slice){0}, member->path, result,
                result < 0 ? reason_for(member, result) : NULL);
    return importer->error;
}

int import_begin(struct meta *meta, uint64_t directory, const struct import_options *options,
                 struct importer **importer) {
    struct stat status;
    int error = meta_getattr(meta, directory, &status);
    if (error || !S_ISDIR(status.st_mode))
        return error ? error : -ENOTDIR;
    struct importer *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct importer){.options = *options,
                              .top = {meta, &made->options.observer, directory, {0}},
                              .complaint_lock = PTHREAD_MUTEX_INITIALIZER};
    clock_gettime(CLOCK_REALTIME, &made->top.since);
    error = job_start_pool(made);
    if (error) {
        thread_pool_stop(made->pool);
        free(made);
        return error;
    }
    *importer = made;
    return 0;
}

int import_end(struct importer *importer, struct import_counts *counts) {
    if (importer->file)
        continue_file(importer, (struct member){.kind = MEMBER_END, .offset = 1});
    job_await_all(importer);
    thread_pool_stop(importer->pool);
    climb_to(importer, 0);
    *counts = (struct import_counts){importer->files, importer->bytes, importer->unchanged,
                                     importer->skipped};
    int error = importer->error;
    buffer_free(&importer->steps);
    buffer_free(&importer->xattrs);
    buffer_free(&importer->path);
    free(importer);
    return error;
}
