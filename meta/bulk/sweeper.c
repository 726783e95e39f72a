/* A removed tree is moved into the trash, a directory that no entry leads to, and taken apart there
 * by ordinary calls. So open files, hard links and crashes need no special care. A subdirectory is
 * moved to the top of the trash in its turn, so that a crash loses no place in the work.
 *
 * It remembers what it has moved there. A listing of the trash must wade through the tombstones of
 * all that has left, so that is only for what it has not seen arrive. */
#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/bits.h"
#include "kv/base/fair_lock.h"
#include "kv/base/worker.h"
#include "meta/bulk/bulk.h"
#include "meta/bulk/entry_buffer.h"
#include "meta/core/volume.h"
#include "meta/tree/rename.h"

/* It rests while a snapshot holds all that there is, or storage is out of reach, and so must look
 * again now and then. */
enum { RECHECK_MS = 2000 };

enum { DISCARDED_MAX = 1 << 20 };

struct sweeper {
    struct meta *meta;
    struct bulk_observer observer;
    struct worker *worker;
    _Atomic uint64_t progress;
    atomic_bool has_news; /* since this pass over the trash began */

    pthread_mutex_t spared_lock; /* it may be taken under any other */
    struct buffer spared;        /* inodes in the trash that are being built */

    struct fair_lock lock;   /* over the rest */
    uint64_t trash_offset;   /* 0 between passes */
    struct buffer discarded; /* a stack of directories that are in the trash */
    bool has_leftovers;      /* that the next removal is a reason to try again */
    uint64_t victim;         /* referenced, or 0 */
    char victim_name[META_NAME_MAX + 1];
    uint64_t victim_offset;
    struct entry_buffer buffer;
};

struct trash_name trash_name_of(uint64_t ino) {
    struct trash_name name;
    snprintf(name.text, sizeof name.text, "%" PRIu64, ino);
    return name;
}

/* Needs the lock. */
static int discard(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino,
                   int (*move)(struct meta *meta, const struct meta_rename *request)) {
    int error = meta_rmdir(sweeper->meta, parent, name);
    if (error != -ENOTEMPTY)
        return error;
    struct trash_name number = trash_name_of(ino);
    error = move(sweeper->meta, &(struct meta_rename){parent, name, META_TRASH, number.text,
                                                      RENAME_NOREPLACE, 0, 0});
    if (error)
        return error;
    struct buffer *discarded = &sweeper->discarded;
    if (numbers_count(discarded) < DISCARDED_MAX && buffer_reserve(discarded, sizeof ino))
        numbers_add(discarded, ino);
    else
        sweeper->has_news = true;
    discarded->failed = false;
    return 0;
}

/* What cannot be removed stays in the trash, for fsck. Returns false, and keeps its place, if
 * something is out of reach. */
static bool empty_some(struct sweeper *sweeper) {
    struct entry_buffer *buffer = &sweeper->buffer;
    uint64_t offset = sweeper->victim_offset;
    int error =
        entry_buffer_fill(sweeper->meta, sweeper->victim, &offset, ENTRY_BUFFER_CAPACITY, buffer);
    for (size_t i = 0; !is_out_of_reach(error) && i < buffer->count; i++) {
        const struct buffered_entry *entry = &buffer->entries[i];
        int result = entry->type == S_IFDIR
                         ? discard(sweeper, sweeper->victim, entry->name, entry->ino, meta_rename)
                         : meta_unlink(sweeper->meta, sweeper->victim, entry->name);
        sweeper->progress += result == 0;
        error = is_out_of_reach(result) ? result : error;
        if (meta_is_referenced(sweeper->meta, entry->ino))
            observe_inode(&sweeper->observer, entry->ino, false);
    }
    if (!error && buffer->count > 0) {
        sweeper->victim_offset = offset;
        return true;
    }

    error = error ? error : meta_rmdir(sweeper->meta, META_TRASH, sweeper->victim_name);
    if (is_out_of_reach(error))
        return false;
    sweeper->progress += error == 0;
    sweeper->has_leftovers |= error != 0;
    meta_forget(sweeper->meta, sweeper->victim, 1);
    sweeper->victim = 0;
    return true;
}

/* Returns false, and sees to it that there is another pass, if something was out of reach. */
static bool can_go_on(struct sweeper *sweeper, int error) {
    if (is_out_of_reach(error))
        sweeper->has_news = true;
    return !is_out_of_reach(error);
}

static bool is_being_built(struct sweeper *sweeper, uint64_t ino) {
    pthread_mutex_lock(&sweeper->spared_lock);
    bool is_spared = numbers_contain(&sweeper->spared, ino);
    pthread_mutex_unlock(&sweeper->spared_lock);
    return is_spared;
}

/* Only a clone that was cut off leaves anything but a directory here. */
static bool take_victim(struct sweeper *sweeper, const char *name) {
    struct stat status;
    int error = meta_lookup(sweeper->meta, META_TRASH, name, &status);
    bool is_spared = !error && is_being_built(sweeper, status.st_ino);
    if (!error && (is_spared || !S_ISDIR(status.st_mode))) {
        meta_forget(sweeper->meta, status.st_ino, 1);
        error = is_spared ? 0 : meta_unlink(sweeper->meta, META_TRASH, name);
        sweeper->progress += !is_spared && !error;
        if (!error)
            return true;
    }
    sweeper->has_leftovers |= error && error != -ENOENT;
    if (error)
        return can_go_on(sweeper, error);
    memcpy(sweeper->victim_name, name, strlen(name) + 1);
    sweeper->victim = status.st_ino;
    sweeper->victim_offset = 0;
    return true;
}

/* Returns false if there is nothing left to look at, for now. */
static bool find_victim(struct sweeper *sweeper) {
    struct buffer *discarded = &sweeper->discarded;
    if (discarded->size) {
        discarded->size -= sizeof(uint64_t);
        return take_victim(sweeper,
                           trash_name_of(numbers_of(discarded)[numbers_count(discarded)]).text);
    }
    if (sweeper->trash_offset == 0 && !atomic_exchange(&sweeper->has_news, false))
        return false;
    struct entry_buffer *buffer = &sweeper->buffer;
    int error = entry_buffer_fill(sweeper->meta, META_TRASH, &sweeper->trash_offset, 1, buffer);
    if (!error && buffer->count > 0)
        return take_victim(sweeper, buffer->entries->name);
    sweeper->trash_offset = 0;
    return can_go_on(sweeper, error);
}

static bool step(void *context) {
    struct sweeper *sweeper = context;
    if (volume_must_keep_garbage(sweeper->meta))
        return false;
    fair_lock(&sweeper->lock);
    bool again = sweeper->victim || find_victim(sweeper);
    if (sweeper->victim)
        again = empty_some(sweeper);
    fair_unlock(&sweeper->lock);
    return again;
}

bool sweeper_finish(struct sweeper *sweeper) {
    uint64_t before = sweeper->progress;
    while (step(sweeper))
        continue;
    return sweeper->progress != before;
}

static int remove_tree(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino) {
    fair_lock(&sweeper->lock);
    int error = discard(sweeper, parent, name, ino, rename_into_trash);
    if (sweeper->has_leftovers)
        sweeper->has_news = true;
    sweeper->has_leftovers = false;
    fair_unlock(&sweeper->lock);
    return error;
}

int sweeper_remove(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino) {
    struct stat status;
    int error = meta_lookup(sweeper->meta, parent, name, &status);
    if (error)
        return error;
    if (status.st_ino != ino)
        error = -EBUSY;
    else if (S_ISDIR(status.st_mode))
        error = remove_tree(sweeper, parent, name, ino);
    else
        error = meta_unlink(sweeper->meta, parent, name);
    meta_forget(sweeper->meta, status.st_ino, 1);
    observe_inode(&sweeper->observer, status.st_ino, false);
    worker_kick(sweeper->worker);
    return error;
}

int sweeper_start(struct meta *meta, struct bulk_observer observer, struct sweeper **sweeper) {
    struct sweeper *made = *sweeper = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct sweeper){.meta = meta,
                             .observer = observer,
                             .has_news = true,
                             .spared_lock = PTHREAD_MUTEX_INITIALIZER,
                             .lock = FAIR_LOCK_INITIALIZER};
    int error = trash_open(meta);
    if (error || meta->options.read_only || meta->options.foreground)
        return error;
    return worker_start("siltfs-sweep", step, made, RECHECK_MS, &made->worker);
}

int sweeper_spare(struct sweeper *sweeper, uint64_t *ino) {
    pthread_mutex_lock(&sweeper->spared_lock);
    *ino = sweeper->meta->next_ino++;
    numbers_include(&sweeper->spared, *ino);
    int error = buffer_error(&sweeper->spared);
    sweeper->spared.failed = false;
    pthread_mutex_unlock(&sweeper->spared_lock);
    return error;
}

/* It waits for the step that is under way, which may have found the inode in the trash. */
void sweeper_let_go(struct sweeper *sweeper, uint64_t ino) {
    fair_lock(&sweeper->lock);
    pthread_mutex_lock(&sweeper->spared_lock);
    numbers_exclude(&sweeper->spared, ino);
    pthread_mutex_unlock(&sweeper->spared_lock);
    fair_unlock(&sweeper->lock);
    sweeper_wake(sweeper);
}

uint64_t sweeper_first_unfinished(struct sweeper *sweeper) {
    pthread_mutex_lock(&sweeper->spared_lock);
    uint64_t ino = sweeper->spared.size ? numbers_of(&sweeper->spared)[0] : sweeper->meta->next_ino;
    pthread_mutex_unlock(&sweeper->spared_lock);
    return ino;
}

void sweeper_wake(struct sweeper *sweeper) {
    sweeper->has_news = true;
    worker_kick(sweeper->worker);
}

void sweeper_stop(struct sweeper *sweeper) {
    if (!sweeper)
        return;
    worker_stop(sweeper->worker);
    trash_close(sweeper->meta);
    buffer_free(&sweeper->discarded);
    buffer_free(&sweeper->spared);
    free(sweeper);
}
