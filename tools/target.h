/* A command's TARGET: a path inside a mount, or an image and perhaps a path inside that. Requests
 * reach either in the same way. Functions that fail have said why. */
#ifndef SILTFS_TARGET_H
#define SILTFS_TARGET_H

#include "fs/service.h"

struct target {
    const char *name;
    int directory_fd; /* in the mount, or -1 */
    int inode_fd;     /* keeps the kernel's reference, or -1 */
    struct filesystem fs;

    /* What it names. The root has no parent or leaf. */
    uint64_t ino, parent;
    char leaf[META_NAME_MAX + 1];
};

/* Removing is writing, to a target that may itself be a symbolic link. */
enum target_access { TARGET_READ, TARGET_WRITE, TARGET_REMOVE };

/* `inner_path` may be null. */
bool target_open(struct target *target, const char *name, const char *inner_path,
                 enum target_access access);
bool target_close(struct target *target);

/* Explains an errno. `command` may be null. */
void target_explain(const char *name, const char *command, int error);

/* Returns an exit status. */
typedef int target_command(const struct target *target, bool as_json);

/* The whole of a command whose arguments are [--json] TARGET. */
int target_main(int argc, char **argv, const char *help, enum target_access access,
                target_command *run);

/* Sends {"command": command}, with a step's `state` unless that is null. Null on failure. */
json_t *target_ask(const struct target *target, const char *command, json_t *state);

/* Receives the answer to each step of long work. */
typedef void target_step_visitor(void *context, const json_t *answer);

/* Asks until the work is finished, and shows progress. `visit` may be null. */
bool target_work(const struct target *target, const char *command, target_step_visitor *visit,
                 void *context);

/* Sends a request down the control channel, saying nothing. Null, with errno set, on failure. */
json_t *control_call(int directory_fd, const json_t *request);

/* The count under `name`, or 0. */
static inline uint64_t answer_count(const json_t *answer, const char *name) {
    return (uint64_t)json_integer_value(json_object_get(answer, name));
}

void answer_print(const json_t *answer);

#endif
