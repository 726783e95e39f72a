/* What the tools can ask of a file system, in JSON. The same request works on a mount, where it
 * travels as an ioctl on any directory, and on an image that the tool has opened itself.
 *
 * A request is {"command": NAME, ...}. An answer with "errno" is a failure. Long work goes in
 * steps: while the answer's "finished" is false, ask again with its "state". */
#ifndef SILTFS_SERVICE_H
#define SILTFS_SERVICE_H

#include <jansson.h>
#include <sys/ioctl.h>

#include "fs/core/filesystem.h"
#include "fs/service/json_bytes.h"

/* The request as a C string, which the answer replaces. */
struct service_message {
    char text[(1 << _IOC_SIZEBITS) - 1];
};

#define SERVICE_IOCTL _IOWR(0xf5, 0x51, struct service_message)

/* Returns false, with errno set, if it does not fit or memory is short. */
bool service_message_write(struct service_message *message, const json_t *value);

/* Returns null if memory is short. */
json_t *service_answer(const struct filesystem *fs, const json_t *request);

/* The count under `name`, or 0. */
static inline uint64_t answer_count(const json_t *answer, const char *name) {
    return (uint64_t)json_integer_value(json_object_get(answer, name));
}

/* The text under `name`, or an empty one. */
static inline const char *answer_text(const json_t *answer, const char *name) {
    const char *text = json_string_value(json_object_get(answer, name));
    return text ? text : "";
}

static inline bool answer_flag(const json_t *answer, const char *name) {
    return json_is_true(json_object_get(answer, name));
}

#define LAST_KEY_TEXT                                                                              \
    "the last key cannot be removed, since nothing would open it; add another first"

#endif
