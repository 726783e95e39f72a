/* A mapping that slides along a file, so that a run of small writes needs few system calls. What is
 * stored through it is in the host's page cache, just as if it had been written. */
#ifndef SILT_MAPPING_H
#define SILT_MAPPING_H

#include <pthread.h>

#include "kv/base/codec.h"

enum { MAPPING_BYTES = 256 << 10 };

struct mapping {
    pthread_mutex_t lock;
    int fd;
    bool is_refused; /* by the host, which is not asked again */
    uint8_t *mapped; /* MAPPING_BYTES from `start`, or null */
    uint64_t start;
    uint64_t end; /* of the part that is known to be in the file */
};

void mapping_init(struct mapping *mapping, int fd);
void mapping_destroy(struct mapping *mapping);

/* May zero what follows the bytes, up to `limit`. Returns false if they have yet to be written in
 * the usual way, which will tell what is wrong. */
bool mapping_write(struct mapping *mapping, uint64_t offset, struct slice bytes, uint64_t limit);

/* Lets go of the pages until the next write. */
void mapping_release(struct mapping *mapping);

#endif
