/* Walking a tree as a stream of members. A directory comes before what is in it.
 *
 * Each thread goes depth first. While another has nothing to do, it parts with some of the
 * directory that is nearest its top, since most lies below that. */
#include <errno.h>
#include <stdlib.h>

#include "kv/base/parallel.h"
#include "meta/base/string_map.h"
#include "meta/bulk/bulk.h"
#include "meta/bulk/entry_buffer.h"
#include "meta/bulk/export_file.h"
#include "meta/core/volume.h"

/* A directory that is being listed, and has a reference. */
struct level {
    struct level *above; /* or the next, while it is on offer */
    uint64_t ino;
    uint64_t offset;
    bool is_last; /* whatever follows the buffer is not this level's work */
    size_t path_size;
    struct buffer path; /* only while it is on offer */
    size_t done;
    struct entry_buffer buffer;
};

/* What the threads share. */
struct export {
    struct meta *meta;
    const struct export_request *request;

    pthread_mutex_t lock; /* for changing the rest */
    pthread_cond_t changed;
    struct level *offered;
    _Atomic size_t tasks; /* on offer, or taken and not finished */
    atomic_int error;
    struct string_map links; /* from an inode to its first path */
};

struct exporter {
    struct export *export;
    struct level *level;
    struct buffer path, first_path;
    struct file_exporter files;
};

/* Returns 0 if the walk goes on. */
static int judge(struct exporter *exporter, int error) {
    struct export *export = exporter->export;
    const struct export_request *request = export->request;
    if (!error)
        return 0;
    bool goes_on = error == -EIO && request->goes_on;
    pthread_mutex_lock(&export->lock);
    if (!export->error && error != -ECANCELED)
        request->complain(request->context, buffer_slice(&exporter->path),
                          goes_on ? "it is damaged, in whole or in part" : strerror(-error));
    if (!export->error && !goes_on)
        export->error = error;
    pthread_mutex_unlock(&export->lock);
    return goes_on ? 0 : error;
}

/* Returns 1, and sets `first_path`, if the inode has been met before. */
static int note_link(struct exporter *exporter, uint64_t ino) {
    struct export *export = exporter->export;
    struct slice first;
    pthread_mutex_lock(&export->lock);
    int result = string_map_get(&export->links, ino, &first) && first.size
                     ? 1
                     : string_map_set(&export->links, ino, buffer_slice(&exporter->path));
    buffer_reset(&exporter->first_path, 0);
    if (result > 0)
        buffer_put_bytes(&exporter->first_path, first.data, first.size);
    pthread_mutex_unlock(&export->lock);
    return exporter->first_path.failed ? -ENOMEM : result;
}

/* Its other names are then found to be damaged too, and are no links to nothing. */
static void forget_link(struct export *export, uint64_t ino) {
    pthread_mutex_lock(&export->lock);
    string_map_set(&export->links, ino, slice_of_text(""));
    pthread_mutex_unlock(&export->lock);
}

static int export_inode(struct exporter *exporter, const struct stat *status) {
    struct slice path = buffer_slice(&exporter->path);
    bool is_linked = status->st_nlink > 1 && !S_ISDIR(status->st_mode) &&
                     !exporter->export->request->copies_links;
    int result = exporter->path.failed || !is_linked ? buffer_error(&exporter->path)
                                                     : note_link(exporter, status->st_ino);
    if (result > 0)
        return export_link(&exporter->files, path, status, buffer_slice(&exporter->first_path));
    result = result ? result : export_file(&exporter->files, path, status);
    if (is_linked && result == -EIO)
        forget_link(exporter->export, status->st_ino);
    return result;
}

/* The buffer is large, and mostly stays untouched. */
static struct level *level_new(uint64_t ino, size_t path_size) {
    struct level *level = malloc(sizeof *level);
    if (level) {
        memset(level, 0, offsetof(struct level, buffer.entries));
        level->ino = ino;
        level->path_size = path_size;
    }
    return level;
}

/* Takes over a reference. */
static int enter(struct exporter *exporter, const struct stat *status) {
    int error = export_inode(exporter, status);
    bool is_directory = !error && S_ISDIR(status->st_mode);
    struct level *level = is_directory ? level_new(status->st_ino, exporter->path.size) : NULL;
    if (!level) {
        meta_forget(exporter->export->meta, status->st_ino, 1);
        return is_directory ? -ENOMEM : error;
    }
    level->above = exporter->level;
    exporter->level = level;
    return 0;
}

static void leave(struct exporter *exporter) {
    struct level *level = exporter->level;
    exporter->level = level->above;
    meta_forget(exporter->export->meta, level->ino, 1);
    free(level);
}

static int step(struct exporter *exporter) {
    struct meta *meta = exporter->export->meta;
    struct level *level = exporter->level;
    exporter->path.size = level->path_size;
    if (level->done == level->buffer.count && level->is_last) {
        leave(exporter);
        return 0;
    }
    if (level->done == level->buffer.count) {
        level->done = 0;
        int error = entry_buffer_fill(meta, level->ino, &level->offset, ENTRY_BUFFER_CAPACITY,
                                      &level->buffer);
        level->is_last = error || level->buffer.count < ENTRY_BUFFER_CAPACITY;
        return error;
    }
    const char *name = level->buffer.entries[level->done++].name;
    buffer_put_u8(&exporter->path, '/');
    buffer_put_bytes(&exporter->path, name, strlen(name));
    struct stat status;
    int error = meta_lookup(meta, level->ino, name, &status);
    if (error)
        return error == -ENOENT ? 0 : error;
    return enter(exporter, &status);
}

/* ---- Sharing the work ---- */

/* How many of its buffered entries a level can do without. The one in hand keeps the next. */
static size_t spare_entries(const struct exporter *exporter, const struct level *level) {
    return (level->buffer.count - level->done + (level != exporter->level)) / 2;
}

/* It gives those, and all that follows them. A lack of memory only leaves the work where it is. */
static void offer_work(struct exporter *exporter) {
    struct export *export = exporter->export;
    struct level *kept = NULL;
    for (struct level *level = exporter->level; level; level = level->above)
        kept = spare_entries(exporter, level) ? level : kept;
    struct level *given = kept ? level_new(kept->ino, kept->path_size) : NULL;
    if (!given)
        return;
    buffer_put_bytes(&given->path, exporter->path.data, kept->path_size);
    if (given->path.failed) {
        free(given);
        return;
    }
    meta_retain(export->meta, given->ino);
    given->offset = kept->offset;
    given->is_last = kept->is_last;
    given->buffer.count = spare_entries(exporter, kept);
    kept->is_last = true;
    kept->buffer.count -= given->buffer.count;
    memcpy(given->buffer.entries, kept->buffer.entries + kept->buffer.count,
           given->buffer.count * sizeof *given->buffer.entries);

    pthread_mutex_lock(&export->lock);
    given->above = export->offered;
    export->offered = given;
    export->tasks++;
    pthread_cond_signal(&export->changed);
    pthread_mutex_unlock(&export->lock);
}

/* Returns false once all the work is done. */
static bool take_work(struct exporter *exporter) {
    struct export *export = exporter->export;
    pthread_mutex_lock(&export->lock);
    while (!export->offered && export->tasks > 0)
        pthread_cond_wait(&export->changed, &export->lock);
    struct level *level = exporter->level = export->offered;
    if (level)
        export->offered = level->above;
    pthread_mutex_unlock(&export->lock);
    if (!level)
        return false;
    level->above = NULL;
    buffer_free(&exporter->path);
    exporter->path = level->path;
    return true;
}

static void finish_work(struct exporter *exporter) {
    struct export *export = exporter->export;
    while (exporter->level && !export->error) {
        if (export->tasks < export->request->threads)
            offer_work(exporter);
        judge(exporter, step(exporter));
    }
    while (exporter->level)
        leave(exporter);
    pthread_mutex_lock(&export->lock);
    if (--export->tasks == 0)
        pthread_cond_broadcast(&export->changed);
    pthread_mutex_unlock(&export->lock);
}

/* The first has the top in hand, and is started first. */
static int work(void *exporters, size_t number, size_t thread) {
    (void)thread;
    struct exporter *exporter = (struct exporter *)exporters + number;
    if (number == 0)
        finish_work(exporter);
    while (take_work(exporter))
        finish_work(exporter);
    return 0;
}

/* ---- The whole ---- */

/* A tree that is removed meanwhile looks empty from then on, and must not pass for whole. */
static int check_not_removed(struct meta *meta, uint64_t ino) {
    struct lock lock = {{ino}, .shared = true};
    struct inode directory = {0};
    lock_acquire(&meta->locks, &lock);
    int error = directory_load(meta, ino, &directory);
    inode_close(meta, &lock, &directory);
    return error;
}

static int export_top(struct exporter *exporters, uint64_t ino, const char *name) {
    struct export *export = exporters->export;
    struct stat status;
    int error = meta_getattr(export->meta, ino, &status);
    if (error)
        return error;
    name = S_ISDIR(status.st_mode) ? "." : name;
    buffer_put_bytes(&exporters->path, name, strlen(name));
    meta_retain(export->meta, ino);
    judge(exporters, enter(exporters, &status));
    parallel_run(work, exporters, export->request->threads, export->request->threads);
    buffer_reset(&exporters->path, 0);
    buffer_put_bytes(&exporters->path, name, strlen(name));
    return export->error || !S_ISDIR(status.st_mode)
               ? export->error
               : judge(exporters, check_not_removed(export->meta, ino));
}

int export_tree(struct meta *meta, uint64_t ino, const char *name,
                const struct export_request *request) {
    struct export export = {meta, request, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER,
                            .tasks = 1};
    struct exporter *exporters = calloc(request->threads, sizeof *exporters);
    if (!exporters)
        return -ENOMEM;
    for (size_t i = 0; i < request->threads; i++) {
        exporters[i].export = &export;
        exporters[i].files.meta = meta;
        exporters[i].files.visit = request->visit;
        exporters[i].files.context = request->contexts[i];
        exporters[i].files.ends_damaged_files = request->goes_on;
        exporters[i].files.threads = request->threads;
        exporters[i].files.busy_threads = &export.tasks;
    }
    int error = export_top(exporters, ino, name);
    for (size_t i = 0; i < request->threads; i++) {
        buffer_free(&exporters[i].path);
        buffer_free(&exporters[i].first_path);
        file_exporter_destroy(&exporters[i].files);
    }
    free(exporters);
    string_map_free(&export.links);
    return error;
}
