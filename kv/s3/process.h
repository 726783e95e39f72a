/* Running a profile's credential_process. */
#ifndef SILT_S3_PROCESS_H
#define SILT_S3_PROCESS_H

#include "kv/objects/objects.h"

/* Splits a command at white space, heeding quotes and backslashes as a shell does, but expanding
 * nothing. Each word has a null byte after it. Returns how many, or 0 if it is malformed. */
size_t process_split(struct slice command, struct buffer *words);

/* Collects what it prints. It runs in `directory` if that is not null and still exists, and is
 * killed if it outlasts the call's patience. */
int process_run(struct slice command, const char *directory, struct object_call *call,
                struct buffer *output);

#endif
