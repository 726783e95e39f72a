/* The daemon's end of the control channel. The kernel says who is asking, so there is no socket to
 * find, protect or clean up. */
#include <errno.h>
#include <string.h>

#include "fs/ops/ops.h"
#include "fs/service.h"

static int answer(const struct filesystem *fs, const char *text, size_t size,
                  struct service_message *message, size_t *answer_size) {
    json_t *request = json_loadb(text, strnlen(text, size), 0, NULL);
    if (!request)
        return -EINVAL;
    json_t *reply = service_answer(fs, request);
    size_t length = json_dumpb(reply, message->text, sizeof message->text, JSON_COMPACT);
    json_decref(reply);
    json_decref(request);
    if (length == 0 || length >= sizeof message->text)
        return length ? -EMSGSIZE : -ENOMEM;
    message->text[length] = '\0';
    *answer_size = length + 1;
    return 0;
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, uint32_t command, void *address,
                     struct fuse_file_info *file, uint32_t flags, const void *input,
                     size_t input_size, size_t output_capacity) {
    (void)ino, (void)address, (void)file, (void)flags;
    const struct mount *mount = mount_of(request);
    uid_t caller = fuse_req_ctx(request)->uid;
    struct service_message message;
    size_t size = 0;
    int error;
    if (command != SERVICE_IOCTL || input_size == 0 || output_capacity < sizeof message)
        error = -ENOTTY;
    else if (caller != 0 && caller != mount->owner)
        error = -EPERM;
    else
        error = answer(&mount->fs, input, input_size, &message, &size);
    if (error)
        reply_status(request, error);
    else
        fuse_reply_ioctl(request, 0, message.text, size);
}

void ops_add_control(struct fuse_lowlevel_ops *ops) {
    ops->ioctl = on_ioctl;
}
