/* Taking a bulk request, finding its handler, and answering. */
#include "fs/service/bulk_service.h"

#include <errno.h>
#include <sys/socket.h>

#include "fs/service/call.h"
#include "kv/base/report.h"
#include "kv/base/worker.h"

enum { PROGRESS_INTERVAL_MS = 25 };

static int remove_and_sync(struct bulk_call *call) {
    int error = call_rm(call);
    return !error && call->fs->syncs_directories ? meta_sync(call->fs->meta) : error;
}

/* Which of the live tree's files a request reads, or must not overwrite unseen. */
enum reach { NO_FILES, TARGET_FILES, ALL_FILES, ALL_UNLESS_SNAPSHOT };

static const struct handler {
    const char *command;
    int (*run)(struct bulk_call *call);
    void (*after)(struct bulk_call *call);
    enum reach reach;
    size_t passphrases;
} handlers[] = {
    {"import", call_import, NULL, TARGET_FILES, 0},
    {"export", call_export, NULL, TARGET_FILES, 0},
    {"list", call_list, NULL, NO_FILES, 0},
    {"list a tree", call_list_tree, NULL, NO_FILES, 0},
    {"du", call_du, NULL, TARGET_FILES, 0},
    {"measure directories", call_du_each, NULL, TARGET_FILES, 0},
    {"warm", call_warm, NULL, NO_FILES, 0},
    {"rm", remove_and_sync, call_after_rm, NO_FILES, 0},
    {"clone", call_clone, NULL, NO_FILES, 0},
    {"pack", call_pack, NULL, NO_FILES, 0},
    {"resize", call_resize, NULL, NO_FILES, 0},
    {"label", call_label, NULL, NO_FILES, 0},
    {"snapshot create", call_snapshot_create, NULL, ALL_FILES, 0},
    {"snapshot delete", call_snapshot_delete, NULL, NO_FILES, 0},
    {"snapshot rollback", call_snapshot_rollback, NULL, NO_FILES, 0},
    {"snapshot serve", call_snapshot_serve, NULL, NO_FILES, 0},
    {"snapshot list", call_snapshot_list, NULL, NO_FILES, 0},
    {"diff", call_diff, NULL, ALL_UNLESS_SNAPSHOT, 0},
    {"send", call_send, NULL, ALL_UNLESS_SNAPSHOT, 0},
    {"receive", call_receive, NULL, ALL_FILES, 0},
    /* A daemon that knows nothing of encryption must not take these for the two above. */
    {"send encrypted", call_send, NULL, ALL_UNLESS_SNAPSHOT, 1},
    {"receive encrypted", call_receive, NULL, ALL_FILES, 1},
    {"key list", call_key_list, NULL, NO_FILES, 1},
    {"key add", call_key_add, NULL, NO_FILES, 2},
    {"key remove", call_key_remove, NULL, NO_FILES, 1},
    {"index on", call_index_on, NULL, NO_FILES, 0},
    {"index off", call_index_off, NULL, NO_FILES, 0},
    {"index status", call_index_status, NULL, NO_FILES, 0},
    {"index wait", call_index_wait, NULL, ALL_FILES, 0},
    {"search", call_search, NULL, TARGET_FILES, 0},
    {0},
};

int call_answer(struct bulk_call *call, int error, json_t *fields) {
    return json_object_update_new(call->answer, fields) == 0 || error ? error : -ENOMEM;
}

static void set_message(void *answer, const char *message) {
    json_object_set_new(answer, "message", service_string(message));
}

struct silt_reporter call_reporter(struct bulk_call *call) {
    return (struct silt_reporter){set_message, call->answer};
}

bool call_bytes(const struct bulk_call *call, const char *field, char *text, size_t capacity) {
    const json_t *bytes = json_object_get(call->request, field);
    size_t size = min_u64(json_array_size(bytes), capacity - 1);
    for (size_t i = 0; i < size; i++)
        text[i] = (char)json_integer_value(json_array_get(bytes, i));
    text[size] = '\0';
    return bytes != NULL;
}

int call_collect_dirty_pages(struct bulk_call *call, uint64_t top) {
    int error = filesystem_collect_dirty_pages(call->fs, top);
    struct silt_reporter reporter = call_reporter(call);
    return error
               ? report(&reporter, error, "cannot save what programs have stored through mmap: %s",
                        strerror(-error))
               : 0;
}

int call_check_changeable(struct bulk_call *call) {
    struct silt_reporter reporter = call_reporter(call);
    return call->target.tree || call->target.node == NODE_SNAPSHOTS
               ? report(&reporter, -EROFS, "a snapshot cannot be changed")
               : 0;
}

int call_check_one_tree(struct bulk_call *call, uint64_t node) {
    struct silt_reporter reporter = call_reporter(call);
    return node == NODE_SNAPSHOTS
               ? report(&reporter, -EINVAL, "name one snapshot; 'siltfs snapshot list' shows them")
               : 0;
}

int call_send_progress(void *context, struct progress progress) {
    struct bulk_call *call = context;
    if (clock_ms() < call->next_progress_ms)
        return 0;
    call->next_progress_ms = clock_ms() + PROGRESS_INTERVAL_MS;
    if (channel_is_deserted(&call->channel))
        return -EPIPE;
    return call_wants_progress(call) ? channel_send_progress(&call->channel, progress) : 0;
}

static const struct handler *find_handler(const json_t *request) {
    const struct handler *handler = handlers;
    while (handler->command && strcmp(answer_text(request, "command"), handler->command) != 0)
        handler++;
    return handler->command && answer_count(request, "version") == CHANNEL_VERSION ? handler : NULL;
}

static int collect_dirty_pages(struct bulk_call *call, enum reach reach) {
    const struct node_handle *target = &call->target;
    if (reach == NO_FILES ||
        (reach == TARGET_FILES && (target->tree || target->node == NODE_SNAPSHOTS)) ||
        (reach == ALL_UNLESS_SNAPSHOT && json_object_get(call->request, "snapshot")))
        return 0;
    return call_collect_dirty_pages(call, reach == TARGET_FILES ? target->ino : META_ROOT);
}

/* A follower that finds itself behind can start again, until it has sent something. */
static int run_in_newest_state(struct bulk_call *call, const struct handler *handler) {
    struct attempts attempts = {0};
    int error = handler->run(call);
    while (!call->channel.has_sent && filesystem_has_caught_up(call->fs, error, &attempts)) {
        call->channel.outgoing.size = 0;
        json_object_clear(call->answer);
        error = call_answer(call, 0, json_pack("{s[]}", "complaints"));
        error = error ? error : handler->run(call);
    }
    return error;
}

static int run(struct bulk_call *call, const struct handler *handler) {
    call_bytes(call, "name", call->name, sizeof call->name);
    call->parent = answer_count(call->request, "parent");
    int error = node_acquire(call->fs->trees, answer_count(call->request, "ino"), &call->target);
    if (!error) {
        meta_retain(call->target.meta, call->target.ino);
        error = collect_dirty_pages(call, handler->reach);
        if (!error)
            error = run_in_newest_state(call, handler);
        meta_forget(call->target.meta, call->target.ino, 1);
    }
    node_release(&call->target);
    return error;
}

static int take_passphrases(struct bulk_call *call, size_t count) {
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        call->passphrases[i] = passphrase_new();
        error = call->passphrases[i] ? channel_read_passphrase(&call->channel, call->passphrases[i])
                                     : -ENOMEM;
    }
    return error;
}

void bulk_serve(const struct filesystem *fs, int fd) {
    struct bulk_call call = {
        .fs = fs, .channel.fd = fd, .answer = json_pack("{s[]}", "complaints")};
    json_t *request = NULL;
    channel_receive(&call.channel, (struct channel_sink){0}, &request);
    call.request = request;
    const struct handler *handler = find_handler(request);
    int error = handler ? take_passphrases(&call, handler->passphrases) : -EOPNOTSUPP;
    if (!error)
        error = run(&call, handler);
    for (size_t i = 0; i < CALL_PASSPHRASES_MAX; i++)
        passphrase_free(call.passphrases[i]);
    if (error)
        json_object_set_new(call.answer, "errno", json_integer(-error));
    shutdown(fd, SHUT_RD);
    channel_send_json(&call.channel, call.answer);
    shutdown(fd, SHUT_WR);
    if (!error && handler->after)
        handler->after(&call);
    json_decref(request);
    json_decref(call.answer);
    buffer_free(&call.channel.incoming);
    buffer_free(&call.channel.outgoing);
}
