/* A clone's course: whatever can refuse it comes before the first change. It is then built in the
 * trash, from a snapshot, and one rename brings it out. */
#include <errno.h>
#include <stdio.h>

#include "meta/bulk/cloner.h"
#include "meta/core/ancestry.h"
#include "meta/tree/entry.h"

static int check_destination(struct meta *live, const struct clone_request *request) {
    struct lock lock = {{request->parent}, .shared = true};
    struct inode directory = {0};
    lock_acquire(&live->locks, &lock);
    int error = directory_load(live, request->parent, &directory);
    if (!error)
        error = entry_check_vacant(live, request->parent, slice_of_text(request->name));
    inode_close(live, &lock, &directory);
    if (error || request->from != live)
        return error;
    struct ancestry ancestry = {.meta = live, .top = request->source};
    int result = ancestry_is_within(&ancestry, request->parent);
    ancestry_forget(&ancestry);
    return result > 0 ? -EINVAL : result;
}

/* What was measured packed is copied unpacked. */
static bool has_room_for(struct meta *live, uint64_t bytes) {
    struct silt_stats stats;
    silt_stats(live->db, &stats);
    return bytes + (stats.dictionaries ? bytes / 2 : 0) < stats.available_bytes;
}

/* Values that are still in a log's frames could only be copied, and would be measured uncompressed.
 */
static int check_room(struct cloner *cloner, struct sweeper *sweeper) {
    const struct clone_request *request = cloner->request;
    struct meta *live = cloner->live;
    struct stat status;
    struct tree_usage usage;
    int error = meta_getattr(request->from, request->source, &status);
    if (!error && S_ISDIR(status.st_mode))
        error = silt_flush(live->db);
    if (!error)
        error = usage_measure(request->from, request->source,
                              &(struct usage_request){.ignores_sharing = true}, &usage);
    if (error)
        return error;
    cloner->total_files = usage.files + usage.directories;
    if (has_room_for(live, usage.clone_bytes))
        return 0;
    sweeper_finish(sweeper);
    deletions_reclaim(live);
    return has_room_for(live, usage.clone_bytes) ? 0 : -ENOSPC;
}

/* The lock keeps the source's own record as it is in the snapshot. */
static int open_source(struct cloner *cloner, struct inode *source) {
    const struct clone_request *request = cloner->request;
    struct lock lock = {{request->source}, .shared = true};
    int error = inode_open(request->from, &lock, source);
    if (!error && source->home == HOME_GHOST)
        error = -ENOENT;
    if (!error && request->from == cloner->live)
        error = meta_open_snapshot(cloner->live, NULL, &cloner->from);
    else if (!error)
        cloner->from = request->from;
    lock_release(&request->from->locks, &lock);
    return error;
}

/* The number is taken under the lock, so that no receive can bring a file that has it. */
static int put_in_trash(struct meta *live, struct sweeper *sweeper, struct inode *copy) {
    struct lock lock = {.inos = {META_TRASH}};
    struct inode trash;
    struct update update;
    int error = inode_open(live, &lock, &trash);
    if (!error)
        error = sweeper_spare(sweeper, &copy->ino);
    update_begin(&update, live);
    if (!error) {
        update_count(&update, 1);
        entry_attach(&update, &trash, slice_of_text(trash_name_of(copy->ino).text), copy);
        update_save(&update, &trash);
    }
    error = update_commit(&update, error, SILT_WRITE_ADDS);
    inode_close(live, &lock, &trash);
    return error;
}

static int build(struct cloner *cloner, struct sweeper *sweeper, const struct inode *source) {
    const struct clone_request *request = cloner->request;
    struct inode copy = cloner_bare_copy(source, 0);
    int error = put_in_trash(cloner->live, sweeper, &copy);
    struct trash_name name = trash_name_of(copy.ino);
    if (!error)
        error = silt_enable_sharing(cloner->live->db);
    if (!error)
        error = cloner_run(cloner, source, &copy);
    if (!error)
        error =
            meta_rename(cloner->live, &(struct meta_rename){META_TRASH, name.text, request->parent,
                                                            request->name, RENAME_NOREPLACE, 0, 0});
    sweeper_let_go(sweeper, copy.ino);
    return error;
}

int clone_tree(struct meta *live, struct sweeper *sweeper, const struct clone_request *request,
               struct clone_counts *counts) {
    *counts = (struct clone_counts){0};
    struct cloner cloner = {.live = live, .request = request, .counts = counts};
    struct inode source = {0};
    int error = live->options.read_only ? -EROFS : check_destination(live, request);
    if (!error)
        error = request->from->has_gaps ? -EIO : check_room(&cloner, sweeper);
    if (!error)
        error = open_source(&cloner, &source);
    if (!error)
        error = build(&cloner, sweeper, &source);
    inode_release(&source);
    if (cloner.from != request->from)
        meta_close(cloner.from);
    if (error == -ENOSPC && cloner.from) {
        sweeper_finish(sweeper);
        deletions_reclaim(live);
    }
    return error;
}
