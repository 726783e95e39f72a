/* A removed tree is moved into the trash, a directory that no entry leads to, and taken apart there
 * by ordinary calls. So open files, hard links and crashes need no special care. A subdirectory is
 * moved to the top of the trash in its turn, and no depth needs a stack. */
#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "kv/base/fair_lock.h"
#include "kv/base/worker.h"
#include "meta/bulk/bulk.h"
#include "meta/bulk/page.h"
#include "meta/core/volume.h"

/* It rests while a snapshot holds all that there is, and so must look again now and then. */
enum { RECHECK_MS = 2000 };

struct sweeper {
    struct meta *meta;
    struct bulk_observer observer;
    struct worker *worker;
    _Atomic uint64_t progress;
    atomic_bool has_news; /* since this pass over the trash began */

    struct fair_lock lock; /* over the rest */
    uint64_t trash_offset; /* 0 between passes */
    uint64_t victim;       /* referenced, or 0 */
    char victim_name[META_NAME_MAX + 1];
    uint64_t victim_offset;
    uint64_t progress_before_victim;
    struct page page;
};

static int discard(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino) {
    char number[sizeof "18446744073709551615"];
    snprintf(number, sizeof number, "%" PRIu64, ino);
    int error = meta_rmdir(sweeper->meta, parent, name);
    if (error != -ENOTEMPTY)
        return error;
    error = meta_rename(sweeper->meta, &(struct meta_rename){parent, name, META_TRASH, number,
                                                             RENAME_NOREPLACE, 0, 0});
    if (!error)
        sweeper->has_news = true;
    return error;
}

/* What cannot be removed stays in the trash, for fsck. */
static void empty_some(struct sweeper *sweeper) {
    struct page *page = &sweeper->page;
    int error =
        page_read(sweeper->meta, sweeper->victim, &sweeper->victim_offset, PAGE_ENTRIES, page);
    for (size_t i = 0; i < page->count; i++) {
        const struct page_entry *entry = &page->entries[i];
        int result = entry->type == S_IFDIR
                         ? discard(sweeper, sweeper->victim, entry->name, entry->ino)
                         : meta_unlink(sweeper->meta, sweeper->victim, entry->name);
        sweeper->progress += result == 0;
        if (meta_is_referenced(sweeper->meta, entry->ino))
            observe_inode(&sweeper->observer, entry->ino, false);
    }
    if (!error && page->count > 0)
        return;

    error = error ? error : meta_rmdir(sweeper->meta, META_TRASH, sweeper->victim_name);
    if (error == -ENOTEMPTY && sweeper->progress != sweeper->progress_before_victim)
        sweeper->has_news = true; /* a program that works in there has added something */
    sweeper->progress += error == 0;
    meta_forget(sweeper->meta, sweeper->victim, 1);
    sweeper->victim = 0;
}

/* Returns false if there is nothing left to look at. */
static bool find_victim(struct sweeper *sweeper) {
    if (sweeper->trash_offset == 0 && !atomic_exchange(&sweeper->has_news, false))
        return false;
    struct page *page = &sweeper->page;
    struct stat status;
    if (page_read(sweeper->meta, META_TRASH, &sweeper->trash_offset, 1, page) != 0 ||
        page->count == 0) {
        sweeper->trash_offset = 0;
    } else if (meta_lookup(sweeper->meta, META_TRASH, page->entries->name, &status) == 0) {
        memcpy(sweeper->victim_name, page->entries->name, sizeof sweeper->victim_name);
        sweeper->victim = status.st_ino;
        sweeper->victim_offset = 0;
        sweeper->progress_before_victim = sweeper->progress;
    }
    return true;
}

static bool step(void *context) {
    struct sweeper *sweeper = context;
    if (volume_must_keep_garbage(sweeper->meta))
        return false;
    fair_lock(&sweeper->lock);
    bool again = sweeper->victim || find_victim(sweeper);
    if (sweeper->victim)
        empty_some(sweeper);
    fair_unlock(&sweeper->lock);
    return again;
}

bool sweeper_finish(struct sweeper *sweeper) {
    uint64_t before = sweeper->progress;
    while (step(sweeper))
        continue;
    return sweeper->progress != before;
}

int sweeper_remove(struct sweeper *sweeper, uint64_t parent, const char *name, uint64_t ino) {
    struct stat status;
    int error = meta_lookup(sweeper->meta, parent, name, &status);
    if (error)
        return error;
    if (status.st_ino != ino)
        error = -EBUSY;
    else if (S_ISDIR(status.st_mode))
        error = discard(sweeper, parent, name, ino);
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
                             .lock = FAIR_LOCK_INITIALIZER};
    if (meta->options.read_only || meta->options.foreground)
        return 0;
    return worker_start("siltfs-sweep", step, made, RECHECK_MS, &made->worker);
}

void sweeper_wake(struct sweeper *sweeper) {
    sweeper->has_news = true;
    worker_kick(sweeper->worker);
}

void sweeper_stop(struct sweeper *sweeper) {
    if (sweeper)
        worker_stop(sweeper->worker);
    free(sweeper);
}
