/* A mapping that slides along a file, so that a run of small writes needs few system calls. What is
 * stored through it is in the host's page cache, just as if it had been written. */
#ifndef SILT_WINDOW_H
#define SILT_WINDOW_H

#include <pthread.h>

#include "kv/base/codec.h"

enum { WINDOW_BYTES = 256 << 10 };

struct window {
    pthread_mutex_t lock;
    int fd;
    bool is_refused; /* by the host, which is not asked again */
    uint8_t *mapped; /* WINDOW_BYTES from `start`, or null */
    uint64_t start;
    uint64_t end; /* of the part that is known to be in the file */
};

void window_init(struct window *window, int fd);
void window_destroy(struct window *window);

/* May zero what follows the bytes, up to `limit`. Returns false if they have yet to be written in
 * the usual way, which will tell what is wrong. */
bool window_write(struct window *window, uint64_t offset, struct slice bytes, uint64_t limit);

/* Lets go of the pages until the next write. */
void window_release(struct window *window);

#endif
