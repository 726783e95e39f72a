/* One function and one row for each bulk request. */
#include "fs/bulk_service.h"

#include <errno.h>
#include <sys/socket.h>

#include "fs/channel.h"
#include "fs/service.h"

enum { COMPLAINTS_MAX = 100 };

struct call {
    const struct filesystem *fs;
    struct channel channel;
    const json_t *request;
    json_t *answer;
    uint64_t ino, parent;
    char name[META_NAME_MAX + 1];
};

static uint64_t number_of(const json_t *request, const char *name) {
    return (uint64_t)json_integer_value(json_object_get(request, name));
}

/* Takes over `fields`. */
static int answer_with(struct call *call, int error, json_t *fields) {
    return json_object_update_new(call->answer, fields) == 0 || error ? error : -ENOMEM;
}

/* The last place is always the latest's, since that may be what ended the work. */
static void complain(void *context, struct slice path, const char *reason) {
    struct call *call = context;
    json_t *complaints = json_object_get(call->answer, "complaints");
    if (json_array_size(complaints) == COMPLAINTS_MAX)
        json_array_remove(complaints, COMPLAINTS_MAX - 1);
    char *text = strndup(path.size ? (const char *)path.data : "", path.size);
    json_array_append_new(complaints, json_pack("{so ss}", "path", service_string(text ? text : ""),
                                                "reason", reason));
    free(text);
}

static int run_import(struct call *call) {
    struct import_options options = {call->fs->observer, (uint32_t)number_of(call->request, "uid"),
                                     (uint32_t)number_of(call->request, "gid"), complain, call};
    sweeper_finish(call->fs->sweeper); /* what has just been removed may be needed as room */
    struct importer *importer;
    int error = import_begin(call->fs->meta, call->ino, &options, &importer);
    if (error)
        return error;
    int result = channel_receive(&call->channel, import_member, importer, NULL);
    struct import_counts counts;
    error = import_end(importer, &counts);
    if (!error)
        error = result < 0 ? result : meta_sync(call->fs->meta);
    return answer_with(call, error,
                       json_pack("{sI sI sI sI}", "files", (json_int_t)counts.files, "bytes",
                                 (json_int_t)counts.bytes, "unchanged",
                                 (json_int_t)counts.unchanged, "skipped",
                                 (json_int_t)counts.skipped));
}

static int run_export(struct call *call) {
    struct buffer path = {0};
    int error = export_tree(call->fs->meta, call->ino, call->name, channel_send_member,
                            &call->channel, &path);
    if (error)
        complain(call, buffer_slice(&path), strerror(-error));
    buffer_free(&path);
    return error;
}

static int run_du(struct call *call) {
    struct tree_usage usage;
    int error = usage_measure(call->fs->meta, call->ino, &usage);
    return answer_with(call, error,
                       json_pack("{sI sI sI sI}", "files", (json_int_t)usage.files, "directories",
                                 (json_int_t)usage.directories, "apparent_bytes",
                                 (json_int_t)usage.apparent_bytes, "stored_bytes",
                                 (json_int_t)usage.stored_bytes));
}

/* Dropping a large tree from the kernel's cache takes long, so that comes after the answer. */
static int run_rm(struct call *call) {
    int error = sweeper_remove(call->fs->sweeper, call->parent, call->name, call->ino);
    const struct filesystem *fs = call->fs;
    if (fs->expire_entry)
        fs->expire_entry(fs->observer.context, call->parent, call->name);
    return error;
}

static void after_rm(struct call *call) {
    const struct bulk_observer *observer = &call->fs->observer;
    if (observer->entry_changed)
        observer->entry_changed(observer->context, call->parent, call->name);
}

static const struct handler {
    const char *command;
    int (*run)(struct call *call);
    void (*after)(struct call *call);
} handlers[] = {{"import", run_import, NULL},
                {"export", run_export, NULL},
                {"du", run_du, NULL},
                {"rm", run_rm, after_rm},
                {0}};

static const struct handler *parse(struct call *call) {
    const json_t *name = json_object_get(call->request, "name");
    for (size_t i = 0; i < json_array_size(name) && i < META_NAME_MAX; i++)
        call->name[i] = (char)json_integer_value(json_array_get(name, i));
    call->ino = number_of(call->request, "ino");
    call->parent = number_of(call->request, "parent");
    const char *command = json_string_value(json_object_get(call->request, "command"));
    for (const struct handler *handler = handlers; command && handler->command; handler++) {
        if (strcmp(command, handler->command) == 0 &&
            number_of(call->request, "version") == CHANNEL_VERSION)
            return handler;
    }
    return NULL;
}

void bulk_serve(const struct filesystem *fs, int fd) {
    struct call call = {.fs = fs, .channel.fd = fd, .answer = json_pack("{s[]}", "complaints")};
    json_t *request = NULL;
    channel_receive(&call.channel, NULL, NULL, &request);
    call.request = request;
    const struct handler *handler = parse(&call);
    meta_retain(fs->meta, call.ino);
    int error = handler ? handler->run(&call) : -EOPNOTSUPP;
    meta_forget(fs->meta, call.ino, 1);
    if (error)
        json_object_set_new(call.answer, "errno", json_integer(-error));
    shutdown(fd, SHUT_RD);
    channel_send_json(&call.channel, call.answer);
    shutdown(fd, SHUT_WR);
    if (handler && handler->after)
        handler->after(&call);
    json_decref(request);
    json_decref(call.answer);
    buffer_free(&call.channel.incoming);
    buffer_free(&call.channel.outgoing);
}
