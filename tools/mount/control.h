/* The tool's end of the control channel to a mount's daemon. */
#ifndef SILTFS_CONTROL_H
#define SILTFS_CONTROL_H

#include "fs/service/service.h"

/* Sends a request down the control channel, saying nothing. Null, with errno set, on failure. */
json_t *control_call(int directory_fd, const json_t *request);

#endif
