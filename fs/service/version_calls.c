/* The bulk requests that concern snapshots and streams. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/service/call.h"
#include "kv/base/report.h"
#include "meta/item/path_limit.h"
#include "meta/version/version.h"

/* One byte too long, so that a name that is too long stays so. */
struct snapshot_name {
    char text[SILT_SNAPSHOT_NAME_MAX + 2];
    bool is_given;
};

static struct snapshot_name name_in(const struct bulk_call *call, const char *field) {
    struct snapshot_name name;
    name.is_given = call_bytes(call, field, name.text, sizeof name.text);
    return name;
}

static int explain(struct bulk_call *call, const char *name, int error) {
    struct silt_reporter reporter = call_reporter(call);
    switch (-error) {
    case ENOENT:
        return report(&reporter, error, "no snapshot '%s'; 'siltfs snapshot list' shows them",
                      name);
    case EEXIST:
        return report(&reporter, error,
                      "there is already a snapshot '%s'; delete it, or choose another name", name);
    case EINVAL:
    case ENAMETOOLONG:
        return report(&reporter, error,
                      "bad name '%s': expected one that a file could have, of up to %d bytes", name,
                      SILT_SNAPSHOT_NAME_MAX);
    case EMLINK:
        return report(&reporter, error, "there are %d snapshots, which is the limit; delete one",
                      SILT_SNAPSHOTS_MAX);
    default:
        return error;
    }
}

/* For a change that reads nothing, so that an outage can only have held up its upload. */
static int explain_change(struct bulk_call *call, const char *name, int error) {
    struct silt_reporter reporter = call_reporter(call);
    return error == -EREMOTEIO ? report(&reporter, error, CALL_NOT_UPLOADED_TEXT)
                               : explain(call, name, error);
}

/* What cannot be freed now stays for a later try. */
static void finish_deleting(const struct filesystem *fs) {
    sweeper_finish(fs->sweeper);
    meta_reap(fs->meta);
}

/* A mount does this in the background. */
static int free_space(const struct filesystem *fs, int error) {
    if (!error && !fs->metrics) {
        finish_deleting(fs);
        silt_tidy(fs->db);
    }
    return error;
}

int call_snapshot_create(struct bulk_call *call) {
    struct snapshot_name name = name_in(call, "snapshot");
    finish_deleting(call->fs); /* or it would hold, and send, what nobody can see */
    int error = snapshot_create(call->fs->meta, name.text);
    observe_inode(&call->fs->observer, NODE_SNAPSHOTS, true);
    return explain_change(call, name.text, error);
}

int call_snapshot_delete(struct bulk_call *call) {
    const struct filesystem *fs = call->fs;
    struct silt_reporter reporter = call_reporter(call);
    struct snapshot_name name = name_in(call, "snapshot"), served;
    if (tree_set_is_serving(fs->trees, served.text) && strcmp(served.text, name.text) == 0)
        return report(&reporter, -EBUSY, "snapshot '%s' is being served; serve another first",
                      name.text);
    int error = free_space(fs, snapshot_delete(fs->meta, name.text));
    if ((!error || error == -EREMOTEIO) && observe_inode(&fs->observer, NODE_SNAPSHOTS, true))
        fs->observer.entry_changed(fs->observer.context, NODE_SNAPSHOTS, name.text);
    return explain_change(call, name.text, error);
}

struct successors {
    const char *name;
    bool has_passed;
    uint64_t count;
    struct silt_snapshot_info first;
};

static int count_successor(void *context, const struct silt_snapshot_info *info) {
    struct successors *successors = context;
    if (successors->has_passed && successors->count++ == 0)
        successors->first = *info;
    successors->has_passed |= strcmp(info->name, successors->name) == 0;
    return 0;
}

int call_snapshot_rollback(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    struct snapshot_name name = name_in(call, "snapshot");
    struct successors later = {.name = name.text};
    if (call->fs->metrics)
        return report(&reporter, -EBUSY,
                      "a rollback needs the image to be unmounted; unmount it, and name the image");
    int error = silt_snapshot_list(call->fs->db, false, count_successor, &later);
    if (!error && later.count == 1 && !answer_flag(call->request, "force"))
        return report(&reporter, -ENOTEMPTY,
                      "that would discard the later snapshot '%s'; --force does so",
                      later.first.name);
    if (!error && later.count > 1 && !answer_flag(call->request, "force"))
        return report(&reporter, -ENOTEMPTY,
                      "that would discard %" PRIu64
                      " later snapshots, from '%s' on; --force does so",
                      later.count, later.first.name);
    if (!error)
        error = free_space(call->fs, snapshot_rollback(call->fs->meta, name.text));
    return call_answer(call, explain(call, name.text, error),
                       json_pack("{sI}", "discarded", (json_int_t)later.count));
}

int call_snapshot_serve(struct bulk_call *call) {
    const struct filesystem *fs = call->fs;
    struct silt_reporter reporter = call_reporter(call);
    struct snapshot_name name = name_in(call, "snapshot");
    if (!tree_set_is_serving(fs->trees, NULL))
        return report(&reporter, -ENOTSUP,
                      "only a mount made with -o snapshot=NAME can serve another snapshot");
    int missed =
        fs->catch_up ? fs->catch_up(fs->follower, SILT_LOOK_THOROUGHLY, &(uint64_t){0}) : 0;
    int error = tree_set_serve(fs->trees, name.text, &fs->observer, fs->expire_entry);
    return explain(call, name.text, error == -ENOENT && missed < 0 ? missed : error);
}

/* What `siltfs send --resume` takes. */
static json_t *describe_receipt(const struct receipt *receipt) {
    char token[2 * sizeof "ffffffffffffffff"];
    snprintf(token, sizeof token, "%" PRIx64 ".%" PRIx64, receipt->place.group,
             receipt->place.resume);
    return json_pack("{so so* ss}", "name", service_string(receipt->name), "since",
                     receipt->base_name[0] ? service_string(receipt->base_name) : NULL, "resume",
                     token);
}

static int add_pending(struct bulk_call *call) {
    struct receipt receipt;
    int error = receive_pending(call->fs->meta, &receipt);
    if (error)
        return error == -ENOENT ? 0 : error;
    return call_answer(call, 0, json_pack("{so}", "receiving", describe_receipt(&receipt)));
}

static int describe_snapshot(void *context, const struct silt_snapshot_info *info) {
    const struct bulk_call *call = context;
    char id[2 * sizeof info->id + 1], served[META_NAME_MAX + 1];
    for (size_t i = 0; i < sizeof info->id; i++)
        snprintf(id + 2 * i, sizeof id - 2 * i, "%02x", info->id[i]);
    bool is_served =
        tree_set_is_serving(call->fs->trees, served) && strcmp(served, info->name) == 0;
    json_t *entry =
        json_pack("{so ss sI sI sb sb}", "name", service_string(info->name), "id", id, "time",
                  (json_int_t)info->seconds, "exclusive_bytes", (json_int_t)info->exclusive_bytes,
                  "damaged", info->is_damaged, "served", is_served);
    return json_array_append_new(json_object_get(call->answer, "snapshots"), entry) == 0 ? 0
                                                                                         : -ENOMEM;
}

int call_snapshot_list(struct bulk_call *call) {
    int error = call_answer(call, 0, json_pack("{s[]}", "snapshots"));
    if (!error)
        error = silt_snapshot_list(call->fs->db, true, describe_snapshot, call);
    return error ? error : add_pending(call);
}

/* With no "since", `older` is left null. With no "snapshot", `newer` is the live tree as it is now.
 */
static int open_versions(struct bulk_call *call, struct meta **older, struct meta **newer) {
    struct silt_reporter reporter = call_reporter(call);
    struct snapshot_name since = name_in(call, "since"), name = name_in(call, "snapshot");
    int error = since.is_given ? explain(call, since.text,
                                         meta_open_snapshot(call->fs->meta, since.text, older))
                               : 0;
    if (!error)
        error =
            explain(call, name.text,
                    meta_open_snapshot(call->fs->meta, name.is_given ? name.text : NULL, newer));
    if (!error && *older && meta_snapshot_of(*older)->sequence > meta_snapshot_of(*newer)->sequence)
        return report(&reporter, -EINVAL, "'%s' is later than '%s'; --since takes the earlier one",
                      since.text, name.text);
    if (!error &&
        (meta_snapshot_of(*newer)->is_damaged || (*older && meta_snapshot_of(*older)->is_damaged)))
        return report(&reporter, -EIO,
                      "snapshot '%s' is damaged; what is left can be copied from .snapshots",
                      meta_snapshot_of(*newer)->is_damaged ? name.text : since.text);
    return error;
}

struct differences {
    struct bulk_call *call;
    struct buffer record;
};

static int check_path(struct bulk_call *call, struct slice path) {
    struct silt_reporter reporter = call_reporter(call);
    return path_is_within_limit(path)
               ? 0
               : report(&reporter, -ENAMETOOLONG, "/%s: " PATH_LIMIT_TEXT, path_abridge(path).text);
}

static int send_difference(void *context, const struct difference *difference) {
    struct differences *out = context;
    if (check_path(out->call, difference->path) || check_path(out->call, difference->old_path))
        return -ENAMETOOLONG;
    buffer_reset(&out->record, 0);
    buffer_put_u8(&out->record, (uint8_t)difference->kind);
    buffer_put_varint(&out->record, difference->type);
    buffer_put_string(&out->record, difference->path);
    buffer_put_string(&out->record, difference->old_path);
    return out->record.failed ? -ENOMEM
                              : channel_send_bytes(&out->call->channel, buffer_slice(&out->record));
}

int call_diff(struct bulk_call *call) {
    struct meta *older = NULL, *newer = NULL;
    struct differences out = {.call = call};
    int error = open_versions(call, &older, &newer);
    if (!error)
        error = older ? diff_trees(older, newer, send_difference, &out) : -EINVAL;
    buffer_free(&out.record);
    meta_close(older);
    meta_close(newer);
    return error;
}

static struct silt_passphrase stream_passphrase(const struct bulk_call *call) {
    return call->passphrases[0] ? passphrase_view(call->passphrases[0])
                                : (struct silt_passphrase){0};
}

/* A slip in the passphrase must not make a backup that nobody can read. */
static int check_stream_passphrase(struct bulk_call *call) {
    int slot = call->passphrases[0] ? call_find_slot(call) : 0;
    return slot < 0 && slot != -ENOTSUP ? slot : 0;
}

int call_send(struct bulk_call *call) {
    struct meta *base = NULL, *snapshot = NULL;
    struct send_options options = {
        {answer_count(call->request, "group"), answer_count(call->request, "resume")},
        channel_offer_bytes,
        &call->channel,
        stream_passphrase(call),
        answer_flag(call->request, "without_sharing"),
        call_wants_progress(call) ? call_send_progress : NULL,
        call};
    int error = check_stream_passphrase(call);
    if (!error)
        error = open_versions(call, &base, &snapshot);
    if (!error)
        error = send_stream_with(base, snapshot, &options);
    meta_close(base);
    meta_close(snapshot);
    return error;
}

int call_receive(struct bulk_call *call) {
    const struct filesystem *fs = call->fs;
    struct receive_options options = {
        channel_read, &call->channel, call_reporter(call),
        fs->served || !fs->commit_observer.begun ? NULL : &fs->commit_observer,
        stream_passphrase(call)};
    if (answer_flag(call->request, "abort")) {
        int error = free_space(fs, silt_draft_discard(fs->db));
        return error == -EBUSY
                   ? report(&options.reporter, error, "a receive is under way; end it first")
                   : error;
    }
    finish_deleting(fs);
    struct receipt receipt;
    int error = receive_stream(fs->meta, &options, &receipt);
    if (error == -ENODATA || error == -EBADMSG || error == -EREMOTEIO)
        add_pending(call);
    if (error && error != -EREMOTEIO) /* which may have held up only the upload */
        return error;
    sweeper_wake(fs->sweeper);
    observe_inode(&fs->observer, NODE_SNAPSHOTS, true);
    return error ? error
                 : call_answer(call, 0, json_pack("{so}", "name", service_string(receipt.name)));
}
