/* Redirects are followed here and not by libcurl, so that each step is judged before it is taken,
 * and the place where they end can be remembered. */
#include "kv/web/web_file.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "kv/s3/libraries.h"
#include "kv/s3/text.h"
#include "kv/web/agent.h"

enum { REDIRECTS_MAX = 20 };

struct web_file {
    struct address home;
    struct login login;
    struct agent *agent;

    pthread_mutex_t lock; /* over the rest */
    bool has_shortcut;
    struct address shortcut; /* where the redirects last ended */
    uint64_t shortcut_bytes; /* the size of the file there */
};

int web_file_open(const char *url, struct web_file **file, char cause[OBJECT_CAUSE_BYTES]) {
    int error = library_load(LIBRARY_CURL, cause);
    struct web_file *made = error ? NULL : calloc(1, sizeof *made);
    if (!made)
        return error ? error : -ENOMEM;
    pthread_mutex_init(&made->lock, NULL);
    error = address_parse(url, &made->home, &made->login, cause);
    made->agent = error ? NULL : agent_new();
    if (!made->agent) {
        web_file_close(made);
        return error ? error : -ENOMEM;
    }
    *file = made;
    return 0;
}

void web_file_close(struct web_file *file) {
    if (!file)
        return;
    agent_free(file->agent);
    login_free(&file->login);
    free(file);
}

void web_file_count(const struct web_file *file, struct silt_bucket_stats *stats) {
    agent_count(file->agent, stats);
}

static int ask(struct web_file *file, struct object_call *call, struct range_request *request) {
    bool is_home = address_has_same_origin(request->address, &file->home);
    request->login = is_home && file->login.user ? &file->login : NULL;
    return agent_get(file->agent, call, request);
}

/* A link that has expired may answer in any way: with a refusal, a redirect, a page, or silence. */
static bool take_shortcut(struct web_file *file, struct object_call *call,
                          struct range_request *request) {
    pthread_mutex_lock(&file->lock);
    bool has_shortcut = file->has_shortcut;
    uint64_t size_bytes = file->shortcut_bytes;
    if (has_shortcut)
        *request->address = file->shortcut;
    pthread_mutex_unlock(&file->lock);
    request->patience_ms = call->patience_ms / 2 + 1;
    return has_shortcut && ask(file, call, request) == 0 &&
           request->version.size_bytes == size_bytes;
}

static int start_from_home(struct web_file *file, struct object_call *call,
                           struct range_request *request) {
    *request->address = file->home;
    request->patience_ms = call->patience_ms;
    int result, redirects = 0;
    while ((result = ask(file, call, request)) == AGENT_REDIRECTED) {
        if (++redirects > REDIRECTS_MAX)
            return fail_with(call->cause, -ELOOP, "%s redirects too many times", file->home.origin);
    }
    if (result)
        return result;
    pthread_mutex_lock(&file->lock);
    file->has_shortcut = redirects > 0;
    file->shortcut_bytes = request->version.size_bytes;
    if (file->has_shortcut)
        file->shortcut = *request->address;
    pthread_mutex_unlock(&file->lock);
    return 0;
}

int web_file_keeps_changing(struct object_call *call) {
    return fail_with(call->cause, -EAGAIN, "the file keeps changing while it is read");
}

/* A server may send less than was asked for, and leave the rest to another request. */
int web_file_read(struct web_file *file, struct object_call *call, struct span span,
                  struct file_version *version) {
    struct address address;
    for (bool is_first = true;; is_first = false) {
        struct range_request request = {.address = &address, .span = span};
        int error = take_shortcut(file, call, &request) ? 0 : start_from_home(file, call, &request);
        if (error)
            return error;
        if (is_first)
            *version = request.version;
        if (request.version.size_bytes != version->size_bytes ||
            request.version.tag != version->tag)
            return web_file_keeps_changing(call);
        size_t size = request.received_bytes;
        span = (struct span){span.offset + size, span.size - size, span.data + size};
        if (span.size == 0 || span.offset >= version->size_bytes)
            return 0;
    }
}
