/* The daemon's end of the control channel. The kernel says who is asking, so there is no socket to
 * find or protect. "connect" opens one for bulk work, and "tunnel" does without. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "fs/ops/ops.h"
#include "fs/service/service.h"

static json_t *invite(struct mount *mount, uid_t caller) {
    char name[sizeof(struct sockaddr_un)] = "";
    int error = bulk_listener_admit(&mount->listener, &mount->fs, caller, name);
    return error ? json_pack("{si}", "errno", -error)
                 : json_pack("{ss sI}", "socket", name, "uid", (json_int_t)geteuid());
}

static json_t *dig(struct mount *mount, const struct fuse_ctx *caller) {
    uint64_t number;
    int error = tunnel_open(&mount->tunnels, &mount->listener, &mount->fs, caller->uid, caller->pid,
                            &number);
    return error ? json_pack("{si}", "errno", -error)
                 : json_pack("{sI}", "tunnel", (json_int_t)number);
}

static json_t *answer(struct mount *mount, const struct fuse_ctx *caller, const json_t *request) {
    loop_await_forgets(mount->loop); /* compact, for one, should find what has just been deleted */
    const char *command = answer_text(request, "command");
    if (strcmp(command, "connect") == 0)
        return invite(mount, caller->uid);
    return strcmp(command, "tunnel") == 0 ? dig(mount, caller)
                                          : service_answer(&mount->fs, request);
}

static void serve_message(fuse_req_t request, const char *text, size_t size) {
    json_t *question = service_decode(text, strnlen(text, size));
    json_t *reply = question ? answer(mount_of(request), fuse_req_ctx(request), question) : NULL;
    struct service_message message;
    if (question && service_message_write(&message, reply))
        fuse_reply_ioctl(request, 0, message.text, strlen(message.text) + 1);
    else
        reply_status(request, question ? -errno : -EINVAL);
    json_decref(reply);
    json_decref(question);
}

/* A passphrase may be among the bytes, so neither copy stays. */
static void serve_parcel(fuse_req_t request, void *input) {
    struct parcel parcel;
    memcpy(&parcel, input, sizeof parcel);
    explicit_bzero(input, sizeof parcel);
    int error = tunnel_exchange(&mount_of(request)->tunnels, fuse_req_ctx(request)->uid, &parcel);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_ioctl(request, 0, &parcel, offsetof(struct parcel, bytes) + parcel.size);
    explicit_bzero(&parcel, sizeof parcel);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, uint32_t command, void *address,
                     struct fuse_file_info *file, uint32_t flags, const void *input,
                     size_t input_size, size_t output_capacity) {
    (void)ino, (void)address, (void)file, (void)flags;
    uid_t caller = fuse_req_ctx(request)->uid;
    if ((command != SERVICE_IOCTL && command != TUNNEL_IOCTL) || input_size < _IOC_SIZE(command) ||
        output_capacity < _IOC_SIZE(command))
        reply_status(request, -ENOTTY);
    else if (caller != 0 && caller != mount_of(request)->owner)
        reply_status(request, -EPERM);
    else if (command == SERVICE_IOCTL)
        serve_message(request, input, input_size);
    else
        serve_parcel(request, (void *)input);
}

void ops_add_control(struct fuse_lowlevel_ops *ops) {
    ops->ioctl = on_ioctl;
}
