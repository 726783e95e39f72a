/* Gathering members into jobs, and what the thread pool does with them. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "kv/base/hash.h"
#include "meta/bulk/importer.h"
#include "meta/item/keys.h"
#include "meta/item/path_limit.h"

enum { JOB_FILES = 512, JOB_BYTES = 1 << 20 };

static bool concerns_one_member(int error) {
    return error == -EINVAL || error == -ENAMETOOLONG || error == -ENOTDIR || error == -ENOENT ||
           error == -ENOTEMPTY || error == -EEXIST || error == -EPERM || error == -EACCES ||
           error == -E2BIG || error == -ERANGE || error == -EOPNOTSUPP || error == -EFBIG;
}

void import_complain(struct importer *importer, struct slice path, const char *reason, int error) {
    struct abridged_path abridged = path_abridge(path);
    pthread_mutex_lock(&importer->complaint_lock);
    if (!importer->error)
        importer->options.complain(importer->options.context,
                                   path.size < PATH_MAX ? path : slice_of_text(abridged.text),
                                   reason);
    if (concerns_one_member(error))
        importer->skipped++;
    else if (!importer->error)
        importer->error = error;
    pthread_mutex_unlock(&importer->complaint_lock);
}

int import_note(struct importer *importer, struct slice directory, struct slice name, int result,
                const char *reason) {
    if (result >= 0)
        return result;
    struct buffer path = {0};
    buffer_put_bytes(&path, directory.data, directory.size);
    buffer_put_bytes(&path, name.data, name.size);
    import_complain(importer, buffer_slice(&path), reason ? reason : strerror(-result), result);
    buffer_free(&path);
    return result;
}

static void extract_each(struct importer *importer, const struct job *job) {
    struct member member;
    for (struct cursor cursor = cursor_over(buffer_slice(&job->members));
         !importer->error && member_decode(&cursor, &member);) {
        struct stat status;
        int result = extract_one(&job->into, &member, &status);
        if (import_note(importer, buffer_slice(&job->directory_path), member.path, result, NULL) >=
            0)
            meta_forget(job->into.meta, status.st_ino, 1);
        importer->unchanged += result == 0;
    }
}

static void extract_piece(struct importer *importer, const struct job *job) {
    struct large_file *file = job->file;
    struct cursor cursor = cursor_over(buffer_slice(&job->members)),
                  start = cursor_over(buffer_slice(&file->start));
    struct member piece, whole;
    member_decode(&cursor, &piece);
    member_decode(&start, &whole);
    if (piece.kind != MEMBER_PIECE)
        return;
    int result = importer->error;
    if (result == 0 && file->is_new)
        result = meta_write(file->into.meta, file->ino, piece.offset, piece.data.data,
                            piece.data.size, 0);
    else if (result == 0)
        result = extract_data(file->into.meta, file->ino, piece.offset, piece.data);
    if (import_note(importer, buffer_slice(&job->directory_path), whole.path, result, NULL) != 0)
        file->changed = true;
    if (result < 0)
        file->lacks_a_piece = true;
}

/* The first name says whether the others are worth trying all at once. */
static void work(void *context, void *argument) {
    struct importer *importer = context;
    const struct job *job = argument;
    if (job->file)
        extract_piece(importer, job);
    if (job->file || importer->error)
        return;
    struct cursor cursor = cursor_over(buffer_slice(&job->members));
    struct member first;
    member_decode(&cursor, &first);
    bool hopeful = job->expects_vacancy || !destination_peek(&job->into, first.path);
    if (!hopeful || extract_new(&job->into, buffer_slice(&job->members)) != 0)
        extract_each(importer, job);
}

/* Every piece of a file has been written by the time that its end is finished. */
static void finish_file(struct importer *importer, struct large_file *file, struct slice directory,
                        bool is_whole) {
    struct cursor cursor = cursor_over(buffer_slice(&file->start));
    struct member member;
    member_decode(&cursor, &member);
    int result = 0;
    if (is_whole && !file->lacks_a_piece)
        result = import_note(importer, directory, member.path,
                             extract_attributes(file->into.meta, file->ino, &member), NULL);
    else if (file->is_new)
        extract_undo(&file->into, member.path, file->ino);
    if (result == 0 && !file->changed && !file->is_new)
        importer->unchanged++;
    else
        observe_inode(file->into.observer, file->ino, true);
    meta_forget(file->into.meta, file->ino, 1);
    buffer_free(&file->start);
    free(file);
}

static void finish(void *context, void *argument) {
    struct job *job = argument;
    struct cursor cursor = cursor_over(buffer_slice(&job->members));
    struct member member;
    if (job->file && member_decode(&cursor, &member) && member.kind == MEMBER_END)
        finish_file(context, job->file, buffer_slice(&job->directory_path), member.offset == 0);
    meta_forget(job->into.meta, job->into.ino, 1);
    buffer_free(&job->directory_path);
    buffer_free(&job->members);
    number_map_free(&job->names);
    free(job);
}

int job_start_pool(struct importer *importer) {
    return thread_pool_start(work, finish, importer, &importer->pool);
}

static void submit(struct importer *importer) {
    if (importer->job)
        thread_pool_submit(importer->pool, importer->job);
    importer->job = NULL;
}

struct sought {
    uint64_t directory;
    uint64_t hash;
};

static bool has_name(const void *job, const void *argument) {
    const struct job *candidate = job;
    const struct sought *sought = argument;
    return candidate && candidate->into.ino == sought->directory &&
           number_map_get(&candidate->names, sought->hash);
}

void job_await_all(struct importer *importer) {
    submit(importer);
    thread_pool_drain(importer->pool);
}

void job_await_name(struct importer *importer, uint64_t directory, struct slice name) {
    struct sought sought = {directory, checksum(name, 0)};
    if (has_name(importer->job, &sought) || thread_pool_any(importer->pool, has_name, &sought))
        job_await_all(importer);
}

int job_add(struct importer *importer, struct destination into, bool is_new,
            const struct member *member) {
    if (importer->job && (importer->job->into.ino != into.ino || member->kind != MEMBER_WHOLE))
        submit(importer);
    if (!importer->job) {
        importer->job = malloc(sizeof *importer->job);
        if (!importer->job)
            return -ENOMEM;
        *importer->job = (struct job){.into = into,
                                      .expects_vacancy = is_new,
                                      .file = member->kind == MEMBER_WHOLE ? NULL : importer->file};
        meta_retain(into.meta, into.ino);
        buffer_put_bytes(&importer->job->directory_path, importer->path.data, importer->path.size);
    }
    struct job *job = importer->job;
    member_encode(member, &job->members);
    number_map_set(&job->names, checksum(member->path, 0), 1);
    if (job->members.failed || job->names.failed)
        return -ENOMEM;
    if (job->file || job->names.count == JOB_FILES || job->members.size >= JOB_BYTES)
        submit(importer);
    return 0;
}
