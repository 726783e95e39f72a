/* The bulk requests that concern a tree. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "fs/service/call.h"
#include "kv/base/error.h"
#include "kv/base/report.h"
#include "meta/item/path_limit.h"

enum { COMPLAINTS_MAX = 100 };

/* The last place is always the latest's, since that may be what ended the work. */
static void complain(void *context, struct slice path, const char *reason) {
    struct bulk_call *call = context;
    json_t *complaints = json_object_get(call->answer, "complaints");
    if (json_array_size(complaints) == COMPLAINTS_MAX)
        json_array_remove(complaints, COMPLAINTS_MAX - 1);

    json_array_append_new(complaints,
                          json_pack("{so ss}", "path", service_slice(path), "reason", reason));
}

int call_import(struct bulk_call *call) {
    struct import_options options = {call->fs->observer,
                                     (uint32_t)answer_count(call->request, "uid"),
                                     (uint32_t)answer_count(call->request, "gid"), complain, call};
    sweeper_finish(call->fs->sweeper); /* what has just been removed may be needed as room */
    struct importer *importer;
    int error = call_check_changeable(call);
    if (!error)
        error = import_begin(call->fs->meta, call->target.ino, &options, &importer);
    if (error)
        return error;
    int result =
        channel_receive(&call->channel, (struct channel_sink){import_member, NULL, importer}, NULL);
    struct import_counts counts;
    error = import_end(importer, &counts);
    if (!error)
        error = result < 0 ? result : meta_sync(call->fs->meta);
    return call_answer(call, error,
                       json_pack("{sI sI sI sI}", "files", (json_int_t)counts.files, "bytes",
                                 (json_int_t)counts.bytes, "unchanged",
                                 (json_int_t)counts.unchanged, "skipped",
                                 (json_int_t)counts.skipped));
}

static void count_complaint(void *context, struct slice path, const char *reason) {
    struct bulk_call *call = context;
    complain(call, path, reason);
    if (answer_flag(call->request, "goes_on"))
        json_object_set_new(call->answer, "skipped",
                            json_integer((json_int_t)answer_count(call->answer, "skipped") + 1));
}

int call_export(struct bulk_call *call) {
    if (call_check_one_tree(call, call->target.node) != 0)
        return -EINVAL;
    struct export_request request = {channel_send_member,
                                     (void *[]){&call->channel},
                                     1,
                                     answer_flag(call->request, "copies_links"),
                                     answer_flag(call->request, "goes_on"),
                                     count_complaint,
                                     call};
    return export_tree(call->target.meta, call->target.ino, call->name, &request);
}

int call_du(struct bulk_call *call) {
    if (call_check_one_tree(call, call->target.node) != 0)
        return -EINVAL;
    struct usage_request request = {answer_flag(call->request, "ignores_sharing"),
                                    call_send_progress, .context = call};
    struct tree_usage usage;
    int error = usage_measure(call->target.meta, call->target.ino, &request, &usage);
    return call_answer(call, error,
                       json_pack("{sI sI sI sI sI}", "files", (json_int_t)usage.files,
                                 "directories", (json_int_t)usage.directories, "apparent_bytes",
                                 (json_int_t)usage.apparent_bytes, "shared_bytes",
                                 (json_int_t)usage.shared_bytes, "stored_bytes",
                                 (json_int_t)usage.stored_bytes));
}

static int explain_walk(struct bulk_call *call, int error) {
    struct silt_reporter reporter = call_reporter(call);
    return error == -ENAMETOOLONG ? report(&reporter, error, "somewhere in it, " PATH_LIMIT_TEXT)
                                  : error;
}

static int send_usage(void *context, struct slice path, uint64_t apparent_bytes,
                      uint64_t stored_bytes) {
    struct bulk_call *call = context;
    return channel_send_member(
        &call->channel,
        &(struct member){.path = path, .size = apparent_bytes, .offset = stored_bytes});
}

int call_du_each(struct bulk_call *call) {
    if (call_check_one_tree(call, call->target.node) != 0)
        return -EINVAL;
    struct usage_request request = {true, call_send_progress, send_usage,
                                    answer_count(call->request, "depth"), call};
    return explain_walk(call, usage_measure(call->target.meta, call->target.ino, &request,
                                            &(struct tree_usage){0}));
}

static int send_warmth(void *call, const struct silt_warming *warming) {
    return call_send_progress(call,
                              (struct progress){"fetching", warming->done_bytes,
                                                warming->needed_bytes, 0, warming->done_bytes});
}

int call_warm(struct bulk_call *call) {
    if (call_check_one_tree(call, call->target.node) != 0)
        return -EINVAL;
    struct silt_stats before, after;
    struct silt_warming warming = {.progress = send_warmth, .context = call};
    silt_stats(call->fs->db, &before);
    int error = warm_tree(call->target.meta, call->target.ino, &warming);
    silt_stats(call->fs->db, &after);
    struct silt_reporter reporter = call_reporter(call);
    if (error == -EDQUOT && warming.needed_bytes > warming.room_bytes)
        report_line(&reporter,
                    "it cannot fit in the cache, which has room for %" PRIu64 " MiB; 'siltfs du' "
                    "shows its stored size, and cachesize= or SILTFS_CACHE_SIZE sets the bound",
                    warming.room_bytes >> 20);
    else if (error == -EDQUOT)
        report_line(&reporter,
                    "it cannot fit: the cache directory %s is full, or cannot be written",
                    after.bucket.cache_directory);
    return call_answer(
        call, error,
        json_pack("{sb sI sI}", "remote", warming.room_bytes > 0, "bytes",
                  (json_int_t)warming.done_bytes, "bytes_downloaded",
                  (json_int_t)(after.bucket.bytes_downloaded - before.bucket.bytes_downloaded)));
}

/* Dropping a large tree from the kernel's cache takes long, so that comes after the answer. */
int call_rm(struct bulk_call *call) {
    if (call_check_changeable(call) != 0)
        return -EROFS;
    int error = sweeper_remove(call->fs->sweeper, call->parent, call->name, call->target.ino);
    const struct filesystem *fs = call->fs;
    if (fs->expire_entry)
        fs->expire_entry(fs->observer.context, call->parent, call->name);
    observe_inode(&fs->observer, call->parent, true);
    return error;
}

void call_after_rm(struct bulk_call *call) {
    const struct bulk_observer *observer = &call->fs->observer;
    if (observer->entry_changed)
        observer->entry_changed(observer->context, call->parent, call->name);
}

struct snapshot_listing {
    struct bulk_call *call;
    int error;
};

static bool list_snapshot(void *context, const struct meta_entry *entry) {
    struct snapshot_listing *listing = context;
    struct stat status;
    int error = node_lookup(&listing->call->target, entry->name, &status);
    listing->error = is_out_of_reach(error) ? error : 0;
    if (error)
        return !listing->error;
    tree_set_forget(listing->call->fs->trees, status.st_ino, 1);
    struct member member = {.path = slice_of_text(entry->name),
                            .mode = status.st_mode,
                            .uid = status.st_uid,
                            .gid = status.st_gid,
                            .size = (uint64_t)status.st_size,
                            .offset = status.st_nlink,
                            .mtime = status.st_mtim};
    listing->error = channel_send_member(&listing->call->channel, &member);
    return !listing->error;
}

int call_list(struct bulk_call *call) {
    const struct node_handle *target = &call->target;
    if (target->node != NODE_SNAPSHOTS)
        return list_members(target->meta, target->ino, call->name, channel_send_member,
                            &call->channel);
    struct snapshot_listing listing = {call, 0};
    int error = node_list(target, 0, false, list_snapshot, &listing);
    return error ? error : listing.error;
}

int call_list_tree(struct bulk_call *call) {
    if (call_check_one_tree(call, call->target.node) != 0)
        return -EINVAL;
    return explain_walk(
        call, list_tree(call->target.meta, call->target.ino, channel_send_member, &call->channel));
}
