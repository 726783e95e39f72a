/* One ioctl carries the request, and brings back the answer. */
#include "tools/mount/control.h"

#include <errno.h>
#include <string.h>

json_t *control_call(int directory_fd, const json_t *request) {
    struct service_message message = {{0}};
    if (!service_message_write(&message, request) ||
        ioctl(directory_fd, SERVICE_IOCTL, &message) != 0)
        return NULL;
    json_t *answer = service_decode(message.text, strnlen(message.text, sizeof message.text));
    errno = EPROTO;
    return answer;
}
