/* The daemon's end of the control channel. The kernel says who is asking, so there is no socket to
 * find or protect. "connect" opens one for bulk work. */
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

static int answer(struct mount *mount, uid_t caller, const char *text, size_t size,
                  struct service_message *message, size_t *answer_size) {
    json_t *request = service_decode(text, strnlen(text, size));
    if (!request)
        return -EINVAL;
    loop_await_forgets(mount->loop); /* compact, for one, should find what has just been deleted */
    const char *command = json_string_value(json_object_get(request, "command"));
    json_t *reply = command && strcmp(command, "connect") == 0
                        ? invite(mount, caller)
                        : service_answer(&mount->fs, request);
    int error = service_message_write(message, reply) ? 0 : -errno;
    json_decref(reply);
    json_decref(request);
    *answer_size = error ? 0 : strlen(message->text) + 1;
    return error;
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, uint32_t command, void *address,
                     struct fuse_file_info *file, uint32_t flags, const void *input,
                     size_t input_size, size_t output_capacity) {
    (void)ino, (void)address, (void)file, (void)flags;
    struct mount *mount = mount_of(request);
    uid_t caller = fuse_req_ctx(request)->uid;
    struct service_message message;
    size_t size = 0;
    int error;
    if (command != SERVICE_IOCTL || input_size == 0 || output_capacity < sizeof message)
        error = -ENOTTY;
    else if (caller != 0 && caller != mount->owner)
        error = -EPERM;
    else
        error = answer(mount, caller, input, input_size, &message, &size);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_ioctl(request, 0, message.text, size);
}

void ops_add_control(struct fuse_lowlevel_ops *ops) {
    ops->ioctl = on_ioctl;
}
