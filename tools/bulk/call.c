/* Connecting to the daemon, or to a thread that stands in for it or for its socket. */
#include "tools/bulk/call.h"

#include <errno.h>
#include <poll.h>
#include <stddef.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "fs/service/bulk_service.h"
#include "fs/service/tunnel.h"
#include "kv/base/worker.h"
#include "tools/bulk/relay.h"
#include "tools/mount/control.h"
#include "tools/print/console.h"
#include "tools/print/meter.h"

enum { SOCKET_BUFFER_BYTES = 4 << 20, SILENCE_MS = 1000 };

static void *serve(void *context) {
    struct call *call = context;
    if (call->tunnel)
        call->relay_error = relay_run(call->far_fd, call->target->directory_fd, call->tunnel);
    else
        bulk_serve(&call->target->fs, call->far_fd);
    return NULL;
}

static int connect_to_thread(struct call *call) {
    int fds[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds) != 0)
        return -errno;
    call->far_fd = fds[1];
    int error = -pthread_create(&call->thread, NULL, serve, call);
    if (!error)
        return fds[0];
    close(fds[0]);
    close(fds[1]);
    return error;
}

static int connect_to_name(const char *name) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = strnlen(name, sizeof address.sun_path - 1);
    memcpy(address.sun_path + 1, name, size);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && connect(fd, (struct sockaddr *)&address,
                           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + size)) == 0)
        return fd;
    int error = -errno;
    close(fd);
    return error;
}

/* In another network namespace the same name could be anyone's. */
static int connect_to_daemon(const json_t *invitation) {
    const char *name = json_string_value(json_object_get(invitation, "socket"));
    int fd = name ? connect_to_name(name) : -EPROTO;
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (fd < 0 || (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
                   peer.uid == answer_count(invitation, "uid")))
        return fd;
    close(fd);
    return -ECONNREFUSED;
}

json_t *call_argument(const char *bytes) {
    json_t *list = bytes ? json_array() : NULL;
    for (; list && *bytes; bytes++)
        json_array_append_new(list, json_integer((uint8_t)*bytes));
    return list;
}

static json_t *request_for(const struct call *call) {
    const struct target *target = call->target;
    return json_pack("{si ss sI sI so sI sI sb}", "version", CHANNEL_VERSION, "command",
                     call->command, "ino", (json_int_t)target->ino, "parent",
                     (json_int_t)target->parent, "name", call_argument(target->leaf), "uid",
                     (json_int_t)getuid(), "gid", (json_int_t)getgid(), "progress",
                     meter_is_shown());
}

/* The daemon of an earlier release has none. */
static int connect_to_tunnel(struct call *call) {
    json_t *request = json_pack("{ss}", "command", "tunnel");
    json_t *answer = control_call(call->target->directory_fd, request);
    int error = answer ? -(int)answer_count(answer, "errno") : -errno;
    call->tunnel = answer_count(answer, "tunnel");
    json_decref(request);
    json_decref(answer);
    return error ? error : connect_to_thread(call);
}

static bool connect_call(struct call *call, const struct target *target, const char *command) {
    static bool needs_tunnel; /* each try leaves the daemon waiting a while */
    *call = (struct call){.target = target, .command = command, .far_fd = -1};
    int fd = target->directory_fd < 0 ? connect_to_thread(call) : -1;
    if (target->directory_fd >= 0 && !needs_tunnel) {
        json_t *invitation = target_ask(target, "connect", NULL);
        if (!invitation)
            return false;
        fd = connect_to_daemon(invitation);
        json_decref(invitation);
    }
    if (target->directory_fd >= 0 && fd < 0) {
        fd = connect_to_tunnel(call);
        needs_tunnel = fd >= 0;
    }
    call->channel.fd = fd;
    if (fd < 0) {
        console_fail("%s: cannot connect: %s", target->name,
                     fd == -EOPNOTSUPP ? "its daemon is of an earlier release; run this in the "
                                         "daemon's network namespace"
                                       : strerror(-fd));
        return false;
    }
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SOCKET_BUFFER_BYTES}, sizeof(int));
    return true;
}

bool call_begin(struct call *call, const struct target *target, const char *command,
                json_t *arguments) {
    bool connected = connect_call(call, target, command);
    json_t *request = request_for(call);
    json_object_update_new(request, arguments);
    if (connected)
        channel_send_json(&call->channel, request);
    json_decref(request);
    return connected;
}

void call_send_passphrase(struct call *call, const struct passphrase *passphrase) {
    if (passphrase)
        channel_write_passphrase(&call->channel, passphrase);
}

/* The last complaint of a failure is its cause. Returns whether there was one. */
static bool print_complaints(const json_t *answer) {
    const json_t *complaints = json_object_get(answer, "complaints");
    size_t count = json_array_size(complaints);
    for (size_t i = 0; i < count; i++) {
        const json_t *complaint = json_array_get(complaints, i);
        bool is_cause = i + 1 == count && answer_count(answer, "errno");
        console_fail(
            "%s: %s%s", json_string_value(json_object_get(complaint, "path")),
            is_cause ? "" : "left out: ", json_string_value(json_object_get(complaint, "reason")));
    }
    return count > 0;
}

static bool print_message(const struct call *call, const json_t *answer) {
    const char *message = answer_text(answer, "message");
    const json_t *receiving = json_object_get(answer, "receiving");
    if (!*message || !answer_count(answer, "errno"))
        return false;
    if (receiving)
        console_fail("%s: %s; nothing has changed, and 'siltfs send' goes on with --resume %s",
                     call->target->name, message, answer_text(receiving, "resume"));
    else
        console_fail("%s: %s", call->target->name, message);
    return true;
}

/* What follows may be for stdout, so the line does not stay. */
static void await_first_frame(const struct call *call) {
    struct pollfd channel = {call->channel.fd, POLLIN, 0};
    for (uint64_t start_ms = clock_ms(); meter_is_shown() && poll(&channel, 1, SILENCE_MS) == 0;)
        meter_show_wait(call->command, clock_ms() - start_ms);
    meter_end();
}

/* The daemon of an earlier release sends its progress as bytes. */
static int pass_over(void *context, struct slice bytes) {
    (void)context, (void)bytes;
    return 0;
}

json_t *call_end(struct call *call, struct channel_sink sink) {
    json_t *answer = NULL;
    shutdown(call->channel.fd, SHUT_WR);
    sink.visit_bytes = sink.visit_bytes || sink.visit_member ? sink.visit_bytes : pass_over;
    await_first_frame(call);
    int result;
    while ((result = channel_receive(&call->channel, sink, &answer)) == FRAME_PROGRESS)
        meter_show(channel_progress(&call->channel));
    channel_close(&call->channel);
    if (call->far_fd >= 0) {
        pthread_join(call->thread, NULL);
        close(call->far_fd);
    }
    meter_end();
    bool explained = call->is_quiet || print_complaints(answer) || print_message(call, answer) ||
                     result == -ECANCELED;
    int error = answer ? (int)answer_count(answer, "errno") : (result < 0 ? -result : EPROTO);
    if (!answer && call->relay_error == -ETIMEDOUT && !explained) {
        console_fail(
            "%s: the daemon gave this command up, since it was stopped for over %d seconds",
            call->target->name, TUNNEL_SILENCE_SECONDS);
        return NULL;
    }
    json_object_del(answer, "complaints");
    if (!error)
        return answer;
    if (!explained)
        target_explain(call->target->name, call->command, error);
    json_decref(answer);
    return NULL;
}

json_t *call_run(const struct target *target, const char *command, json_t *arguments,
                 struct channel_sink sink) {
    struct call call;
    return call_begin(&call, target, command, arguments) ? call_end(&call, sink) : NULL;
}
