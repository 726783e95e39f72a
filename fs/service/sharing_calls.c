/* The requests that make files share: cloning and packing. */
#include <errno.h>

#include "fs/service/call.h"
#include "kv/base/report.h"

static int send_files(void *call, uint64_t files, uint64_t total) {
    return call_send_progress(call, (struct progress){"cloning", files, total, files, 0});
}

static int explain_clone(struct bulk_call *call, int error) {
    struct silt_reporter reporter = call_reporter(call);
    switch (-error) {
    case EEXIST:
        return report(&reporter, error, "the destination exists; give the copy a new name");
    case EINVAL:
        return report(&reporter, error, "the destination lies inside the source");
    case ENOSPC:
        return report(&reporter, error,
                      "no space left for the copy's names and small files; delete something, or "
                      "resize");
    case EBUSY:
        return report(&reporter, error, "a receive is under way; try again when it has ended");
    default:
        return error;
    }
}

/* The tree set knows of a name that the store does not: .snapshots. */
static int check_vacant(const struct bulk_call *call, const char *name) {
    struct stat status;
    int error = node_lookup(&call->target, name, &status);
    if (error)
        return error == -ENOENT ? 0 : error;
    tree_set_forget(call->fs->trees, status.st_ino, 1);
    return -EEXIST;
}

static int clone_from(struct bulk_call *call, const struct node_handle *source, const char *name) {
    const struct filesystem *fs = call->fs;
    struct clone_request request = {source->meta, source->ino, call->target.ino,
                                    name,         send_files,  call};
    struct clone_counts counts;
    int error = source->tree ? 0 : call_collect_dirty_pages(call, source->ino);
    if (error)
        return error;
    error = check_vacant(call, name);
    if (!error)
        error = clone_tree(fs->meta, fs->sweeper, &request, &counts);
    if (error)
        return explain_clone(call, error);
    if (observe_inode(&fs->observer, request.parent, true))
        fs->observer.entry_changed(fs->observer.context, request.parent, name);
    error = meta_sync(fs->meta);
    struct silt_reporter reporter = call_reporter(call);
    if (error == -EREMOTEIO)
        report_line(&reporter, CALL_NOT_UPLOADED_TEXT);
    return call_answer(
        call, error,
        json_pack("{sI sI}", "files", (json_int_t)counts.files, "bytes", (json_int_t)counts.bytes));
}

int call_clone(struct bulk_call *call) {
    char name[META_NAME_MAX + 2];
    uint64_t node = answer_count(call->request, "source");
    call_bytes(call, "copy", name, sizeof name);
    int error = call_check_changeable(call);
    if (error || (error = call_check_one_tree(call, node)))
        return error;
    struct node_handle source;
    error = node_acquire(call->fs->trees, node, &source);
    if (!error) {
        meta_retain(source.meta, source.ino);
        error = clone_from(call, &source, name);
        meta_forget(source.meta, source.ino, 1);
    }
    node_release(&source);
    return error;
}

struct packer {
    struct bulk_call *call;
    struct silt_stats before;
};

static int send_packing(void *context, const struct silt_packing *packing) {
    const struct packer *packer = context;
    const struct silt_stats *stats = &packer->before;
    const struct {
        const char *activity;
        uint64_t bytes;
    } stages[] = {[SILT_PACK_COMPARING] = {"1 of 4, finding equal data", stats->value_bytes},
                  [SILT_PACK_VALUES] = {"2 of 4, packing large files", stats->value_bytes},
                  [SILT_PACK_TABLES] = {"3 of 4, packing small files",
                                        stats->hash.bytes + stats->sorted.bytes},
                  [SILT_PACK_COMPACTING] = {"4 of 4, compacting", stats->used_bytes}};
    return call_send_progress(packer->call,
                              progress_through(stages[packing->stage].activity, packing->done,
                                               packing->total, stages[packing->stage].bytes));
}

static int send_no_progress(void *packer) {
    return send_packing(packer, &(struct silt_packing){.stage = SILT_PACK_COMPARING, .total = 1});
}

int call_pack(struct bulk_call *call) {
    struct packer packer = {.call = call};
    silt_stats(call->fs->db, &packer.before);
    struct silt_packing packing = {.progress = send_packing, .context = &packer};
    struct silt_reporter reporter = call_reporter(call);
    sweeper_finish(call->fs->sweeper);
    int error = meta_reap(call->fs->meta);
    if (!error)
        error = fold_patches(call->fs->meta, call->fs->sweeper, send_no_progress, &packer);
    if (!error)
        error = silt_pack(call->fs->db, &packing);
    if (!error && answer_flag(call->request, "shortens"))
        error = silt_shorten(call->fs->db);
    if (error == -EBUSY)
        report_line(&reporter, "it is being packed already");
    else if (error == -ENOSPC)
        report_line(&reporter, "no space left to pack in; nothing is lost, and what is packed "
                               "stays so; delete something, or resize");
    return call_answer(call, error,
                       json_pack("{sI}", "duplicate_bytes", (json_int_t)packing.duplicate_bytes));
}
